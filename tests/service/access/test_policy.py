"""Who is let in, from the settings alone. Nothing here opens a socket."""

import pytest

from service.access.policy import Access, Caller
from service.settings import Settings
from stream_calc.errors import InputError
from tests.support.certificates import make_certificates
from tests.support.command import windwatch_here

OPERATOR = '[[tokens]]\nname = "Buyer"\nrole = "operator"\ntoken = "hunter2"\n'
DEVICE = '[[devices]]\nusername = "mast"\npassword = "hunter2"\ntopics = ["wind/t1/#"]\n'


def access(**settings):
    return Access(Settings(**settings))


def from_file(folder, text, **settings):
    (folder / "access.toml").write_text(text)
    return access(access=folder / "access.toml", **settings)


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.2", "::1", "localhost"])
def test_loopback_needs_no_credentials(host):
    assert not access(host=host).login_required
    assert access(host=host).admit_device(None, None)("any/topic")


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "localhost.invalid", "0"])
@pytest.mark.parametrize(
    ("given", "lacking"),
    [
        ({}, ["--token", "--mqtt-password"]),
        ({"token": "a"}, ["--mqtt-password"]),
        ({"token": "a", "mqtt_password": ""}, ["--mqtt-password"]),
        ({"viewer_token": "a", "mqtt_password": "b"}, ["--token"]),
        ({"broker": "mqtt://127.0.0.1"}, ["--token"]),
    ],
)
def test_any_other_address_is_refused_with_what_it_lacks(host, given, lacking):
    with pytest.raises(InputError, match="Make each with: python") as caught:
        access(host=host, **given)
    assert [flag for flag in ("--token", "--mqtt-password") if flag in str(caught.value)] == lacking


def test_credentials_may_come_from_options_or_from_the_file(tmp_path):
    assert access(host="0.0.0.0", token="a" * 16, mqtt_password="b" * 16).login_required
    assert access(host="0.0.0.0", token="a" * 16, broker="mqtt://127.0.0.1").login_required
    text = (OPERATOR + DEVICE).replace("hunter2", "hunter2" * 3)
    assert from_file(tmp_path, text, host="0.0.0.0").caller("hunter2" * 3) == Caller("operator", "Buyer")


def test_serve_refuses_before_it_does_anything_else(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = windwatch_here("serve", "absent.toml", "--host", "0.0.0.0")  # with no plan, it can never listen
    assert done.returncode == 2
    assert "--token" in done.stderr and "--mqtt-password" in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_device_needs_its_own_password_and_keeps_to_its_own_topics(tmp_path):
    admit = from_file(tmp_path, DEVICE, mqtt_password="shared").admit_device
    permit = admit("mast", b"hunter2")
    assert [permit(topic) for topic in ("wind/t1/samples", "wind/t10/samples", "wind")] == [True, False, False]
    assert admit("anyone", b"shared")("wind/t10/samples")
    for wrong in [("mast", b"shared"), ("mast", None), ("anyone", b"hunter2"), (None, None), (None, b"")]:
        assert admit(*wrong) is None
    assert from_file(tmp_path, DEVICE).admit_device(None, None) is None


def test_a_cookie_ends_with_its_token_and_cannot_be_altered():
    policy = access(token="write", viewer_token="look")
    cookie = policy.new_cookie("look")
    assert "look" not in cookie
    assert policy.cookie_caller(cookie) == Caller("viewer")
    assert access(token="write", viewer_token="new").cookie_caller(cookie) is None
    for altered in (f"0{cookie}", cookie.partition(".")[0], "", "é.é"):
        assert policy.cookie_caller(altered) is None


def test_off_loopback_each_short_secret_is_named_and_not_shown(tmp_path):
    secrets = {"token": "a" * 16, "viewer_token": "b" * 15, "mqtt_password": "hunter2"}
    assert from_file(tmp_path, OPERATOR + DEVICE, **secrets).login_required
    with pytest.raises(InputError, match="at least 16 characters") as caught:
        from_file(tmp_path, OPERATOR + DEVICE, host="0.0.0.0", **secrets)
    assert 'short: --viewer-token, the token of "Buyer", --mqtt-password, the password of "mast".' in str(caught.value)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('[[tokens]]\ntoken = "hunter2', "not valid TOML"),
        (OPERATOR.replace("operator", "hunter2"), "tokens 1 role"),
        (OPERATOR + OPERATOR.replace("Buyer", "Maker"), "the same token"),
        (DEVICE + DEVICE, "the same username"),
        (DEVICE.replace("t1/#", "#/t1"), "# is last"),
        (DEVICE.replace("password", "pasword"), "devices 1 password"),
    ],
)
def test_a_fault_in_the_access_file_is_named_and_its_secrets_are_not(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint) as caught:
        from_file(tmp_path, text)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"token": ""}, "token is empty"),
        ({"token": "a", "viewer_token": "a"}, "the same token"),
        ({"allow_host": ["*"]}, "--allow-host takes one name"),
        ({"tls_key": "key.pem"}, "Add --tls-cert"),
        ({"tls_cert": "absent.pem"}, "absent.pem: cannot use"),
        ({"access": "absent.toml"}, "absent.toml: cannot read"),
    ],
)
def test_settings_that_would_not_protect_are_refused(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        access(**settings)


def test_a_key_must_belong_to_its_certificate(tmp_path):
    files = make_certificates(tmp_path)
    with pytest.raises(InputError, match="belong together"):
        access(tls_cert=files.server_cert, tls_key=files.client_key)


@pytest.mark.parametrize(
    ("listed", "own", "other"),
    [
        ("cs/v1/data/cr1000x/10001/#", "cs/v1/{}/cr1000x/10001/", "cs/v1/{}/cr1000x/10002/"),
        ("cs/v2/data/ABCD-EFGH-1234/OneSec/#", "cs/v2/{}/ABCD-EFGH-1234", "cs/v2/{}/ABCD-EFGH-1235"),
        ("cs/v2/data/#", "cs/v2/{}/ABCD-EFGH-1234/watchdogEvent", "cs/v1/{}/cr6/7"),
    ],
)
def test_a_campbell_logger_with_limited_topics_may_report_on_itself_alone(tmp_path, listed, own, other):
    path = tmp_path / "access.toml"
    path.write_text(f'[[devices]]\nusername = "mast"\npassword = "word"\ntopics = ["{listed}", "site/data/t1/#"]')
    may_publish = Access(Settings(access=path)).admit_device("mast", b"word")
    for kind in ("state", "status", "metadata", "cr"):
        assert (may_publish(own.format(kind)), may_publish(other.format(kind))) == (True, False)
    assert not may_publish(own.format("cc"))
    assert not may_publish("site/state/t1")
