"""Real architectures, small and with seeded random weights, for `freshframe export` to build."""

import torch
from torch import nn
from torch.nn import functional
from torchvision.models import resnet18
from torchvision.models.detection import MaskRCNN
from torchvision.models.detection.backbone_utils import BackboneWithFPN
from torchvision.models.detection.faster_rcnn import FastRCNNPredictor, TwoMLPHead
from torchvision.models.detection.mask_rcnn import MaskRCNNHeads, MaskRCNNPredictor


def convolutions(inputs, outputs):
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, 3, padding=1),
        nn.InstanceNorm2d(outputs),
        nn.ReLU(),
        nn.Conv2d(outputs, outputs, 3, padding=1),
        nn.ReLU(),
    )


class UNet(nn.Module):
    """Ronneberger et al., with padded convolutions and an eighth of the channels."""

    def __init__(self, classes=3):
        super().__init__()
        torch.manual_seed(0)
        widths = [8, 16, 32, 64, 128]
        self.down = nn.ModuleList(map(convolutions, [3, *widths], widths))
        self.up = nn.ModuleList(nn.ConvTranspose2d(2 * w, w, 2, 2) for w in widths[-2::-1])
        self.merge = nn.ModuleList(convolutions(2 * w, w) for w in widths[-2::-1])
        self.head = nn.Sequential(nn.Conv2d(8, classes, 1), nn.InstanceNorm2d(classes))

    def forward(self, x):
        skips = []
        for level in self.down:
            x = level(functional.max_pool2d(x, 2) if skips else x)
            skips.append(x)
        for up, merge, skip in zip(self.up, self.merge, skips[-2::-1], strict=True):
            x = merge(torch.cat([skip, up(x)], 1))
        return self.head(x)


def pyramid():
    torch.manual_seed(0)
    layers = {f"layer{level + 1}": str(level) for level in range(4)}
    return BackboneWithFPN(resnet18(), layers, [64, 128, 256, 512], out_channels=16)


class SemanticFpn(nn.Module):
    """Kirillov et al.'s semantic head, on a ResNet-18 feature pyramid."""

    def __init__(self):
        super().__init__()
        self.pyramid = pyramid()
        self.levels = nn.ModuleList(convolutions(16, 16) for _ in range(4))
        self.head = nn.Sequential(nn.Conv2d(16, 3, 1), nn.InstanceNorm2d(3))

    def forward(self, x):
        features = self.pyramid(x)
        merged = sum(
            functional.interpolate(level(features[str(i)]), scale_factor=2**i, mode="bilinear")
            for i, level in enumerate(self.levels)
        )
        return functional.interpolate(self.head(merged), scale_factor=4, mode="bilinear")


def mask_rcnn(score=0.05):
    backbone = pyramid()
    return MaskRCNN(
        backbone,
        box_head=TwoMLPHead(16 * 7 * 7, 32),
        box_predictor=FastRCNNPredictor(32, 3),
        mask_head=MaskRCNNHeads(16, (16,), 1),
        mask_predictor=MaskRCNNPredictor(16, 16, 3),
        rpn_post_nms_top_n_test=30,
        box_detections_per_img=6,
        box_score_thresh=score,
    )


class SizeDependent(nn.Module):
    """Python arithmetic on the size, which a trace freezes."""

    def forward(self, x):
        return x * (float(x.shape[-1]) / 100)
