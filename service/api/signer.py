"""The route from which the parties learn the public key that signs bundles."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from service.api.dependencies import ServiceDep
from service.report.signing import pem_of, signer_of

router = APIRouter(tags=["Record"])


class Signer(BaseModel):
    signer: str = Field(description="The public key, as `windwatch verify --signer` takes it.")
    pem: str = Field(description="The same key, for other programs.")


@router.get("/signer")
async def signer(service: ServiceDep) -> Signer:
    """The public key of the signature on the bundles that this service issues."""
    key = service.signing_key.public_key()
    return Signer(signer=signer_of(key), pem=pem_of(key))
