"""Signed bundles. OpenSSL makes the key, and checks the signature apart from our code."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from zipfile import ZipFile

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from service.report.signing import read_signer, signer_of, signing_key_of
from service.report.verification import verify_bundle
from service.storage.database import Database
from stream_calc.errors import InputError
from tests.support.command import windwatch_here
from tests.support.needs import ROOT, program
from tests.support.service import Service, write_plan

RFC_8032_KEY = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a"  # 7.1, test 1


def openssl(folder, command):
    return subprocess.run(
        [program("openssl", "openssl"), *command.split()], cwd=folder, check=True, capture_output=True
    )


@pytest.fixture(scope="module")
def issued(tmp_path_factory):
    """A folder with the bundle, the key's two files, and the signer as the service gave it."""
    folder = tmp_path_factory.mktemp("signed")
    openssl(folder, "genpkey -algorithm ed25519 -out signing.pem")
    openssl(folder, "pkey -in signing.pem -pubout -out public.pem")
    with Service(folder, write_plan(folder, "t1"), "--signing-key", "signing.pem") as service:
        service.publish("wind/t1/segments", {"time": "2026-03-14T10:20:00Z", "power_kw": 900, "wind_speed_1_mps": 8})
        service.calculated("t1", rows=1)
        service.post("/turbines/t1/issued", {"author": "QA"})
        (folder / "bundle.zip").write_bytes(service.http.get("/turbines/t1/issued/1/bundle").content)
        assert service.get("/signer")["pem"] == (folder / "public.pem").read_text()
        (folder / "signer.txt").write_text(service.get("/signer")["signer"])
    return folder


@pytest.fixture
def unpacked(issued, tmp_path):
    ZipFile(issued / "bundle.zip").extractall(tmp_path)
    return tmp_path


def test_verify_names_the_signer_and_openssl_agrees(issued, unpacked):
    signer = (issued / "signer.txt").read_text()
    assert f"Signed by {signer}.\nAnyone can sign" in windwatch_here("verify", issued / "bundle.zip").stdout
    for given in (signer, issued / "public.pem", issued / "signer.txt"):
        done = windwatch_here("verify", issued / "bundle.zip", "--signer", RFC_8032_KEY, "--signer", given)
        assert (done.returncode, f"Signed by {signer}, as required." in done.stdout) == (0, True)
    openssl(
        unpacked, f"pkeyutl -verify -rawin -pubin -inkey {issued}/public.pem -in manifest.json -sigfile manifest.sig"
    )


OTHER_KEY = Ed25519PrivateKey.generate()


@pytest.mark.parametrize(
    ("changes", "signature", "fault", "passes_without_a_signer"),
    [
        ({}, "removed", "manifest.sig: it is missing", False),
        ({}, "other", "the signature does not hold", False),
        ({"software": "windwatch 0.1.0"}, "kept", "the signature does not hold", False),
        ({"format": 1}, "removed", "manifest.sig: it is missing", False),
        ({"signer": None}, "removed", "its signer was removed", False),
        ({"format": 1, "signer": None}, "kept", "its signer was removed", False),
        ({"format": 1, "signer": None}, "removed", "It is not signed", True),
        ({"signer": signer_of(OTHER_KEY.public_key())}, "other", "its signer is ed25519:", True),
    ],
)
def test_a_stripped_or_replaced_signature_never_passes_for_the_signers(
    issued, unpacked, changes, signature, fault, passes_without_a_signer
):
    manifest = unpacked / "manifest.json"
    if changes:
        manifest.write_text(json.dumps(json.loads(manifest.read_text()) | changes))
    if signature == "removed":
        (unpacked / "manifest.sig").unlink()
    elif signature == "other":
        (unpacked / "manifest.sig").write_bytes(OTHER_KEY.sign(manifest.read_bytes()))
    done = windwatch_here("verify", unpacked, "--signer", issued / "public.pem")
    assert (done.returncode, fault in done.stderr, "Signed by" in done.stdout) == (1, True, False)
    assert (verify_bundle(unpacked).faults == []) == passes_without_a_signer


def test_a_bundle_of_the_first_release_is_whole_but_unsigned():
    old = ROOT / "tests/data/bundles/0.1.0.zip"
    done = windwatch_here("verify", old)
    assert done.returncode != 1 and "Unsigned: it has format 1" in done.stdout
    assert windwatch_here("verify", old, "--signer", RFC_8032_KEY).returncode == 1


def test_a_public_key_may_be_typed_from_paper_or_saved_on_windows(tmp_path):
    signer = f"ed25519:{RFC_8032_KEY}"
    assert read_signer(f" {RFC_8032_KEY[:32].upper()} {RFC_8032_KEY[32:]}\n") == signer
    for encoding in ("utf-16", "utf-8-sig"):
        (tmp_path / "key.txt").write_text(f"{signer}\r\n", encoding)
        assert read_signer(str(tmp_path / "key.txt")) == signer


def test_what_is_no_key_is_refused_and_requires_no_less(issued):
    for wrong in ("", RFC_8032_KEY[:-1], issued / "signing.pem", issued / "bundle.zip"):
        done = windwatch_here("verify", issued / "bundle.zip", "--signer", wrong)
        assert (done.returncode, "--signer takes a public key" in done.stderr) == (2, True)
    with pytest.raises(InputError, match="must be an Ed25519 private key"):
        signing_key_of(None, issued / "public.pem")


def test_workers_that_start_together_share_one_key_which_is_saved_apart_from_the_backup(tmp_path, database_url):
    def signer(database, path=None):
        return signer_of(signing_key_of(database, path).public_key())

    with Database.open(database_url) as database, ThreadPoolExecutor(4) as workers:
        (shared,) = set(workers.map(signer, [database] * 4))
        private_key = signing_key_of(database, None).private_bytes_raw()
    saved, restored_url = tmp_path / "signing.pem", f"sqlite:///{tmp_path}/restored.db"
    for name in ("monday", "tuesday"):
        assert windwatch_here("backup", tmp_path / name, "--db", database_url, "--save-key", saved).returncode == 0
    assert private_key not in (tmp_path / "monday").read_bytes()
    assert (signer(None, saved), saved.stat().st_mode & 0o077) == (shared, 0)

    assert "--signing-key" in windwatch_here("restore", tmp_path / "monday", "--db", restored_url).stdout
    again = "backup", tmp_path / "wednesday", "--db", restored_url, "--save-key", saved
    assert "holds no signing key" in windwatch_here(*again).stderr
    with Database.open(restored_url) as restored:
        assert signer(restored) != shared
    assert "is not this key" in windwatch_here(*again).stderr
    assert signer(None, saved) == shared
