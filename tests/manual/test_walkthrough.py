import re

import httpx
import pytest

from testbed import needs
from testbed.live import until
from tests.manual.walkthrough import Reader, blocks


@pytest.mark.slow
def test_the_walkthrough_leads_from_an_address_to_an_alert_with_a_picture(tmp_path, monkeypatch):
    def shows_the_camera(run):
        address = re.search(r"http://127\S+", run.output())
        url = address and f"{address[0].rstrip('/')}/api/v1/streams/default/gate/result"
        return url and httpx.get(url, trust_env=False, timeout=30).is_success

    monkeypatch.setenv("FRESHFRAME_MODEL_PATH", str(needs.data("models/yolox_nano.onnx").parent))
    with Reader(tmp_path) as reader:
        reader.type(blocks("Add the camera")[0])
        with reader.start(blocks("Draw a zone")[0]) as run:
            until(lambda: shows_the_camera(run), what=run.output)
        with reader.start(blocks("Say what you want")[0]):
            reader.gets_the_alert()
