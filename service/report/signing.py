"""The Ed25519 key that signs bundles, and the text by which its public half names the signer."""

import os
import re
from pathlib import Path

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from service.storage.database import Database
from service.storage.issued_results import stored_signing_key
from stream_calc.errors import CallError, InputError

_PREFIX = "ed25519:"
SIGNER_PATTERN = f"{_PREFIX}[0-9a-f]{{64}}"


def signing_key_of(database: Database, path: Path | None) -> Ed25519PrivateKey:
    """The key in the file or, without one, the database's own, which is made at the first start."""
    if path is None:
        with database.explaining_errors():
            stored = stored_signing_key(database, Ed25519PrivateKey.generate().private_bytes_raw())
        return Ed25519PrivateKey.from_private_bytes(stored)
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), password=None)
    except OSError as error:
        raise InputError(f"{path}: cannot read the signing key: {error.strerror}.") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(
            f"{path}: the signing key must be an Ed25519 private key in PEM, without a passphrase. "
            "Make one with: openssl genpkey -algorithm ed25519 -out signing.pem"
        )
    return key


def save_signing_key(private_key: bytes, path: Path) -> None:
    """Write it as PEM, for its owner's eyes only. A file that has this key is left, and any other is refused."""
    pem = Ed25519PrivateKey.from_private_bytes(private_key).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    try:
        if not path.exists():
            with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(pem)
        elif path.read_bytes() != pem:
            raise InputError(f"{path} exists already, and is not this key. Give the key's file a new name.")
    except OSError as error:
        raise InputError(f"{path}: cannot save the signing key: {error.strerror}.") from None


def signer_of(key: Ed25519PublicKey) -> str:
    return _PREFIX + key.public_bytes_raw().hex()


def pem_of(key: Ed25519PublicKey) -> str:
    return key.public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo).decode()


def signature_holds(signer: str, signature: bytes, content: bytes) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(bytes.fromhex(signer.removeprefix(_PREFIX))).verify(signature, content)
    except (InvalidSignature, ValueError):
        return False
    return True


def read_signer(given: str) -> str:
    """A public key as a party has kept it: its text, as typed from paper, or a file with that text or with PEM."""
    if signer := _typed_signer(given):
        return signer
    try:
        text = _decoded(Path(given).read_bytes())
        if signer := _typed_signer(text):
            return signer
        if isinstance(key := serialization.load_pem_public_key(text.encode()), Ed25519PublicKey):
            return signer_of(key)
    except (OSError, ValueError, UnsupportedAlgorithm):
        pass
    raise CallError(
        f"--signer takes a public key, which is {_PREFIX} and 64 hexadecimal digits, or a file that holds one as that "
        f"text or in PEM. {given[:100]!r} is neither."
    )


def _decoded(content: bytes) -> str:
    """Windows PowerShell saves a command's output as UTF-16."""
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")


def _typed_signer(text: str) -> str | None:
    signer = _PREFIX + "".join(text.split()).lower().removeprefix(_PREFIX)
    return signer if re.fullmatch(SIGNER_PATTERN, signer) else None
