"""A private CA, with certificates for a server on loopback and for a client."""

from pathlib import Path
from typing import NamedTuple

import trustme


class Certificates(NamedTuple):
    ca: Path
    server_cert: Path
    server_key: Path
    client_cert: Path
    client_key: Path


def make_certificates(folder):
    folder.mkdir(parents=True, exist_ok=True)
    authority = trustme.CA()
    server, client = authority.issue_cert("127.0.0.1"), authority.issue_cert("client.invalid")
    blobs = [authority.cert_pem]
    for each in (server, client):
        blobs += [each.cert_chain_pems[0], each.private_key_pem]
    paths = Certificates(*(folder / f"{name}.pem" for name in Certificates._fields))
    for blob, path in zip(blobs, paths, strict=True):
        blob.write_to_path(path)
    return paths
