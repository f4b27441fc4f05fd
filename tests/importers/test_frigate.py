import copy
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshframe.importers.frigate import convert
from freshframe.resources.documents import read_documents
from freshframe_inference.protocol import BadInput

HOUSE = Path(__file__).with_name("frigate.yml")
VARIABLES = {"FRIGATE_MQTT_USER": "nvr", "FRIGATE_RTSP_PASSWORD": "a@b#c/d?e=%40"}
PASSWORDS = ("0123456", "ss-drive", "porch-word", "attic-word", "b#c/d")


@pytest.fixture
def imported(command, monkeypatch, tmp_path):
    for name, value in VARIABLES.items():
        monkeypatch.setenv(name, value)

    def run(*flags, old="", new="", encoding="utf-8", **options):
        config, text = tmp_path / "config.yml", HOUSE.read_text()
        assert old in text
        config.write_text(text.replace(old, new), encoding=encoding, newline="\r\n")
        done = command("import-frigate", config, *flags, **options)
        shown = (done.out + done.err).replace(str(tmp_path), "")
        assert not [word for word in PASSWORDS if word in shown]
        return done

    return run


def urls(spec):
    return [spec.source.url, *(each.url for each in spec.source.substreams)]


def shapes(regions):
    return {region.name: [list(corner) for corner in region.polygon] for region in regions}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_house_keeps_its_cameras_logins_objects_zones_masks_and_broker(imported, encoding):
    done = imported(encoding=encoding)
    assert {name: urls(spec) for name, spec in done.streams.items()} == {
        "front-door": ["rtsp://192.0.2.10:554/main", "rtsp://192.0.2.10:554/sub"],
        "drive": ["rtsp://192.0.2.11:554/main", "rtsp://192.0.2.11:554/sub"],
        "porch": ["http://192.0.2.13/flv?app=bcs&user=admin&password=porch-word"],
    }
    assert done.logins == {
        "frigate-mqtt": ("nvr", "0123456"),
        "front-door-login": ("viewer", VARIABLES["FRIGATE_RTSP_PASSWORD"]),
        "drive-login": ("admin", "p@ss-drive"),
    }
    door, drive = done.streams["front-door"], done.streams["drive"]
    assert (door.classes, drive.classes) == (("person", "dog"), ("person", "car", "truck"))
    assert door.class_min_score_percent == drive.class_min_score_percent == {"person": 55}
    assert shapes(door.zones) == {
        "front-steps": [[25, 100], [25, 50], [75, 50], [75, 100]],
        "anywhere": [[0, 0], [100, 0], [100, 100], [0, 100]],
    }
    assert shapes(drive.zones)["no"] == [[10, 50], [90, 50], [100, 100], [0, 100]]
    assert drive.zones[0].dwell == "20s"
    top = [[0, 0], [100, 0], [100, 10], [0, 10]]
    assert (shapes(door.ignore), shapes(drive.ignore)) == ({"mask": top}, {"sky": top})
    (sink,) = door.sinks
    assert (sink.mqtt.url, sink.secret_ref.name) == ("mqtt://broker.example:1883", "frigate-mqtt")


def test_all_that_was_left_out_is_listed(imported):
    lines = imported().err.partition("Left out:\n")[2].splitlines()
    assert {line.strip().partition(": ")[0] for line in lines} == {
        "mqtt.topic_prefix",
        "detectors",
        "record",
        "objects.filters.person.threshold",
        "go2rtc.streams.drive[1]",
        "cameras.Front_Door.detect.fps",
        "cameras.Front_Door.ffmpeg.hwaccel_args",
        "cameras.Front_Door.motion.mask",
        "cameras.Front_Door.zones.front_steps.inertia",
        "cameras.drive.detect.fps",
        "cameras.drive.objects.track[2]",
        "cameras.drive.objects.mask.old",
        "cameras.drive.objects.filters.car.mask",
        "cameras.drive.zones.no.objects",
        "cameras.attic",
        "cameras.shed",
    }


def test_frigates_restreams_can_be_read_instead_of_the_cameras(imported):
    streams = imported("--restream", "nvr.example").streams
    assert urls(streams["attic"]) == ["rtsp://nvr.example:8554/attic"]
    assert streams["drive"].source.credentials_secret_ref is None


def test_without_a_file_for_them_the_secrets_are_named(imported):
    done = imported(secrets=False)
    assert set(done.streams) == {"front-door", "drive"}
    assert "Secret drive-login, VideoStream porch" in done.err


@pytest.mark.parametrize(
    ("old", "new", "status", "said"),
    [
        ("RTSP_PASSWORD", "OTHER", 2, "FRIGATE_OTHER"),
        ('"{FRIGATE_MQTT_USER}"', "{FRIGATE_MQTT_USER}", 0, "mqtt: user: a value that starts"),
        ("0123456", "!0123456", 2, "line 6: an unknown tag"),
        ("width: 1280, ", "", 0, "front_steps: coordinates: is in pixels"),
        ("width: 1280", "width: 640", 0, "front_steps: coordinates: reaches outside"),
        ("320,720,", "320,", 0, "front_steps: coordinates: must be three or more pairs"),
        ("  porch:\n", "  drive:\n", 2, "drive is given twice"),
        ("cameras:", "camera:", 2, "with `cameras`"),
        ("viewer:{FRIGATE_RTSP_PASSWORD}@192.0.2.10:554/sub", "192.0.2.10/sub", 0, "its login"),
    ],
)
def test_a_fault_is_named(imported, old, new, status, said):
    done = imported(old=old, new=new)
    assert (done.status, said in done.err) == (status, True), done.err


def test_a_mask_that_every_tracked_class_has_becomes_an_ignored_area(imported):
    drive = imported(old="[person, car, license_plate]", new="[car]").streams["drive"]
    assert shapes(drive.ignore)["mask"] == [[0, 50], [20, 50], [20, 100]]


((_, CONFIG),) = read_documents(HOUSE, as_text=True)


@given(
    st.data(), st.sampled_from([None, "", "x", "-1", "nan", "1e999", [], [[]], [None], {"a": "b"}])
)
def test_any_value_anywhere_gives_manifests_or_a_refusal_and_shows_no_password(data, value):
    config = place = copy.deepcopy(CONFIG)
    while True:
        key = data.draw(
            st.sampled_from(list(place if isinstance(place, dict) else range(len(place))))
        )
        if isinstance(place[key], str) or data.draw(st.integers(0, 3)) == 0:
            break
        place = place[key]
    place[key] = value
    try:
        draft = convert(config, VARIABLES)
        shown = f"{draft.public} {draft.notes} {draft.left_out}"
    except BadInput as error:
        shown = str(error)
    assert not [word for word in PASSWORDS if word in shown]
