import copy
from pathlib import Path

import pytest
import yaml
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
    assert door.class_min_score_percent == drive.class_min_score_percent == {"person": 70}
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
        ("0.16-0", "latest", 2, "version: must be such as"),
        ("{width: 1280,", "{enabled:false, width: 1280,", 2, "detect.enabled:***: has no value"),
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


@pytest.fixture
def drive(command, tmp_path):
    """Imports one camera with three zones. `own` is added to its settings."""

    def run(shared="", own=""):
        zone = {"coordinates": "0,0,1,0,1,1"}
        camera = {
            "ffmpeg": {"inputs": [{"path": "rtsp://camera.example/main"}]},
            "zones": {"front_path": zone, "road": zone | {"objects": ["car"]}, "lawn": zone},
        }
        config = {"objects": {"track": ["person", "car", "dog"]}, **(yaml.safe_load(shared) or {})}
        config["cameras"] = {"drive": camera | (yaml.safe_load(own) or {})}
        (tmp_path / "config.yml").write_text(yaml.safe_dump(config))
        return command("import-frigate", tmp_path / "config.yml")

    return run


@pytest.mark.parametrize(
    ("model", "trucks"),
    [
        ("{path: /openvino-model/ssdlite.xml, labelmap_path: /coco.txt}", True),
        ("{path: 'plus://abc'}", True),
        ("{labelmap: {7: truck}}", False),
    ],
)
def test_cars_bring_trucks_unless_the_labels_set_them_apart(drive, model, trucks):
    done = drive(f"model: {model}")
    assert ("truck" in done.streams["drive"].classes, "`truck`" in done.err) == (trucks, True)


@pytest.mark.parametrize(
    ("shared", "own", "analysed"),
    [
        ("", "", True),
        ("version: 0.15-1", "", True),
        ("version: 0.9", "", True),
        ("version: 0.16-0", "", False),
        ("version: 1.0", "detect: {fps: 5}", False),
        ("version: 0.17-0", "detect: {enabled: true}", True),
        ("{version: 0.17-0, detect: {enabled: true}}", "detect: {enabled: false}", False),
    ],
)
def test_detection_is_on_as_the_files_version_means_it(drive, shared, own, analysed):
    done = drive(shared, own)
    assert ("drive" in done.streams, "detection" in done.err) == (analysed, not analysed)


def test_the_higher_of_threshold_and_min_score_holds(drive):
    filters = "{car: {threshold: 0.8}, dog: {min_score: 0.6, threshold: 0.4}}"
    scores = drive(own=f"objects: {{filters: {filters}}}").streams["drive"].class_min_score_percent
    assert scores == {"car": 80, "truck": 80, "dog": 60}


VEHICLES = ("car", "truck")


@pytest.mark.parametrize(
    ("shared", "own", "rules"),
    [
        ("", "", {}),
        ("notifications: {enabled: true}", "", {("person", *VEHICLES): ()}),
        ("review: {alerts: {labels: [dog, cat]}}", "", {("dog",): ()}),
        ("review: {alerts: {labels: [dog]}}", "review: {alerts: {labels: []}}", {}),
        ("", "review: {alerts: {required_zones: road}}", {VEHICLES: ("road",)}),
        (
            "",
            "review: {alerts: {required_zones: 'front_path,road'}}",
            {("person",): ("front-path",), VEHICLES: ("front-path", "road")},
        ),
        ("", "record: {events: {required_zones: [lawn], objects: [dog]}}", {("dog",): ("lawn",)}),
        ("", "review: {alerts: {required_zones: [gone]}}", {}),
    ],
)
def test_alerts_become_rules_that_are_no_wider(drive, shared, own, rules):
    done = drive(shared, own)
    assert {rule.spec.classes: rule.spec.zones for rule in done.rules.values()} == rules
    assert not [rule for rule in done.rules.values() if rule.fault(done.manifests.streams)]
    assert ("the alerts of drive" in done.err) == bool(own and not rules)


def test_a_rule_keeps_to_its_camera_its_cutoff_and_its_switch(imported):
    alerts = "review: {alerts: {enabled: false, cutoff_time: 90}}"
    done = imported(old="  drive:\n    <<", new=f"  drive:\n    {alerts}\n    <<")
    for name, rule in done.rules.items():
        assert [stream.name for stream in done.manifests.streams if rule.selects(stream)] == [name]
    assert {name: (r.spec.armed, r.spec.quiet_period) for name, r in done.rules.items()} == {
        "front-door": (True, "30s"),
        "drive": (False, "90s"),
        "porch": (True, "30s"),
    }
    assert done.streams["drive"].sinks[0].alerts


def test_each_narrowing_setting_that_is_dropped_is_named_with_its_loss(drive):
    own = """
    detect: {min_initialized: 4}
    snapshots: {enabled: true, required_zones: [a]}
    mqtt: {required_zones: [a]}
    notifications: {cooldown: 60}
    review: {alerts: {required_zones: [a, gone]}, detections: {labels: [dog]}}
    objects: {filters: {person: {min_area: 5000, max_ratio: 2}}}
    zones:
      a: {coordinates: "0,0,1,0,1,1", loitering_time: 9, speed_threshold: 5, objects: person}
    """
    lines = drive(own=own).err.partition("Left out:\n")[2].splitlines()
    with_loss = {line.partition(": ")[0].strip() for line in lines if ": " in line}
    assert {place.removeprefix("cameras.drive.") for place in with_loss} == {
        "detect.min_initialized",
        "snapshots.required_zones",
        "mqtt.required_zones",
        "notifications.cooldown",
        "review.alerts.required_zones",
        "review.detections.labels",
        "objects.filters.person.min_area",
        "objects.filters.person.max_ratio",
        "zones.a.loitering_time",
        "zones.a.speed_threshold",
        "zones.a.objects",
    }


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
