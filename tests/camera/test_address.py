from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshframe_inference.camera import redact
from freshframe_inference.protocol import BadInput
from freshframe_inference.protocol.address import Address, Login

punctuated = st.lists(st.text("@#/?%+ :&=.\n", max_size=3), min_size=2, max_size=4).map("Zq".join)


@pytest.mark.parametrize(
    ("url", "host", "target", "login"),
    [
        ("rtsp://cam", "cam", "", None),
        ("RTSP://[::1]:554/a b?x=1", "[::1]:554", "/a%20b?x=1", None),
        ("rtsp://u:p@ss@cam/main", "cam", "/main", Login("u", "p@ss")),
        ("rtsp://u:12/#?+ %@cam:8554/m", "cam:8554", "/m", Login("u", "12/#?+ %")),
        ("http://u:p%40ss@cam/?mail=a@b.c", "cam", "/?mail=a@b.c", Login("u", "p@ss")),
        ("http://cam:80/get?user=a&pwd=b@c#d", "cam:80", "/get?user=a&pwd=b@c%23d", None),
        ("http://cam/flv?app=bcs&password=a^|!b", "cam", "/flv?app=bcs&password=a^|!b", None),
        ('rtmp://cam/a/b?password=a "#ä', "cam", '/a/b?password=a "#ä', None),
        ("rtmp://cam#x", "cam", "/%23x", None),
        ("https://u@cam/x#insecure", "cam", "/x", Login("u", "")),
        ("http://cam/a\r\nHost: b", "cam", "/a%0D%0AHost:%20b", None),
    ],
)
def test_urls_are_read_as_people_write_them(url, host, target, login):
    address = Address.parse(url)
    assert (address.host, address.target, address.login) == (host, target, login)


@pytest.mark.parametrize(
    "url", ["rtsp://", "rtsp://cam:99999/", "rtsp://cam:0", "rtsp://u:pw/x", "http://a b/"]
)
def test_a_url_without_a_host_is_refused(url):
    with pytest.raises(BadInput):
        Address.parse(url)


@given(st.text(st.characters(codec="utf-8")))
def test_any_encoded_password_is_read_back(password):
    assert Address.parse(f"rtsp://u:{quote(password, safe='')}@cam/x").login.password == password


@pytest.mark.parametrize(
    "form",
    [
        "rtsp://admin:{}@cam/main",
        "rtsp://u:p@cam/main?pwd={}",
        "http://cam/video?user=a&pwd={}",
        "rtsp://cam/user=a&password={}&channel=1",
        "rtsp:/admin:{}@cam/main",
        "admin:{}@cam/main",
        "cam/video?pwd={}",
        "ftp://admin:{}@cam",
    ],
)
@given(password=punctuated)
def test_no_part_of_a_password_survives_redaction(form, password):
    assert "Zq" not in redact(form.format(password))


def test_redaction_keeps_what_is_safe():
    assert redact("rtsp://u:p@cam:554/main") == "rtsp://cam:554/***"
    for url in ("demo://far?seed=2", "/clips/gate@2x.mp4", "http://cam"):
        assert redact(url) == url
