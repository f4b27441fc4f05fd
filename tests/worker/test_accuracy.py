"""An accuracy that can be believed."""

import pytest

from freshframe_inference.imaging.pictures import encode_jpeg
from freshframe_inference.protocol import ModelConfig, StreamConfig, Watch
from freshframe_inference.worker.host import Host
from freshframe_inference.worker.model_set import ModelSet
from freshframe_inference.worker.profiling.activity import ActivityMeter
from freshframe_inference.worker.profiling.evidence import Evidence, Variant
from freshframe_inference.worker.profiling.trials import try_variants
from tests.watching.scenes import CAR, BoxFinder, Yard

WIDE = (1920, 1080)
SMALL = (900, 500, 912, 530)


def model_set(watch, resolutions=(320, 640), source=WIDE, **models):
    configs = [ModelConfig(name=n, path=n, strength=9 - i) for i, n in enumerate(models)]
    stream = StreamConfig(name="x", models=configs, resolutions=resolutions, watch=watch)
    timed = {Variant(name, side): side / 1e4 for name in models for side in resolutions}
    made = ModelSet(stream, models, timed, None, Host())
    made.fit(source, can_watch=True)
    return made


def probe(models, picture, variant):
    return try_variants(models, encode_jpeg(picture), variant, None, [])


@pytest.mark.parametrize("watch", [None, Watch()])
def test_the_highest_resolution_is_wrong_if_it_misses_what_the_source_shows(watch):
    models = model_set(watch, only=BoxFinder(least_pixels=16))
    outcome = probe(models, Yard(WIDE).picture(SMALL), models.top)
    assert outcome.informative
    assert not outcome.verdicts[models.top]


def test_a_ceiling_that_lets_the_region_be_large_enough_is_right():
    models = model_set(Watch(resolutions=(1920,)), only=BoxFinder(least_pixels=16))
    assert probe(models, Yard(WIDE).picture(SMALL), models.top).verdicts[Variant("only", 1920)]


def test_the_reference_looks_again_only_where_the_picture_changed():
    models, yard = model_set(Watch(), only=BoxFinder()), Yard(WIDE)
    reference, model = models.references["only"], models.models["only"]
    assert len(reference.find(yard.picture(CAR))) == 1
    whole, model.calls = model.calls, 0
    assert len(reference.find(yard.picture(CAR, SMALL))) == 2
    assert len(reference.find(yard.picture(SMALL))) == 1
    assert model.calls <= 3 < whole


@pytest.mark.parametrize(("gain", "view"), [(0.2, 0), (0.8, 0), (1, 1)])
def test_the_reference_keeps_nothing_from_before_a_change_of_light_or_view(gain, view):
    reference = model_set(Watch(), source=(640, 360), only=BoxFinder()).references["only"]
    reference.find(Yard().picture(CAR))
    [found] = reference.find(Yard(seed=view).picture((400, 50, 430, 110), gain=gain))
    assert found.box[0] == pytest.approx(400 / 640, abs=0.01)


def test_a_blind_model_is_not_accurate_though_it_is_the_strongest():
    blind = BoxFinder(least_pixels=10_000)
    models = model_set(None, source=(640, 360), blind=blind, weak=BoxFinder())
    outcome = probe(models, Yard().picture(CAR), models.top)
    assert models.top.model == "blind"
    assert outcome.audit.informative and not outcome.audit.correct


@pytest.mark.parametrize("boxes", [(), (CAR,)], ids=["nothing", "a faint, still thing"])
def test_a_frame_with_nothing_sure_in_it_is_no_evidence(boxes):
    models = model_set(None, source=(640, 360), only=BoxFinder())
    models.models["only"].score = 0.5
    assert not probe(models, Yard().picture(*boxes), models.top).audit.informative


def test_the_reference_of_a_stream_that_watches_sees_in_the_dark():
    models = model_set(Watch(), source=(640, 360), only=BoxFinder(least_level=70))
    outcome = probe(models, Yard().picture(CAR, gain=0.15), models.top)
    assert outcome.informative and outcome.verdicts[models.top]


@pytest.mark.parametrize(("correct", "best"), [(True, 1), (False, 0.5)])
def test_following_that_every_look_finds_wrong_halves_the_accuracy_that_can_show(correct, best):
    meter = ActivityMeter()
    for tenths in range(1, 3000):
        meter.observe(True, tenths / 10)
        if tenths % 10 == 0:
            meter.checked(correct)
    assert meter.best_accuracy == pytest.approx(best, abs=0.03)


def test_a_first_visitor_calls_for_audits_and_an_easy_spell_does_not_end_a_doubt():
    top = Variant("m", 640)
    evidence = Evidence({top: 1}, top)
    evidence.notice(0)
    assert not evidence.is_in_doubt
    evidence.notice(1)
    assert evidence.is_in_doubt
    for closeness in [0.62] * 8 + [0.9] * 6:
        evidence.audit(top, True, closeness)
    assert evidence.is_in_doubt
    for _ in range(12):
        evidence.audit(top, True, 0.9)
    assert not evidence.is_in_doubt


def test_accuracy_is_unknown_without_evidence_and_again_when_that_is_old():
    top = Variant("m", 640)
    evidence = Evidence({top: 1}, top)
    evidence.record({top: True}, False, now=0)
    assert evidence.audited_accuracy is None
    for correct in (True, False):
        evidence.audit(top, correct)
    assert evidence.audited_accuracy == pytest.approx(0.5, abs=0.02)
    assert evidence.is_in_doubt
    evidence.record({}, False, now=4 * 3600)
    assert evidence.audited_accuracy is None
