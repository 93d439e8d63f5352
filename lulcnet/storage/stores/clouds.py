"""Amazon S3 and its look-alikes, Google Cloud Storage, and Azure Blob Storage."""

from typing import Any

from lulcnet.storage.clients import azure_client, gcs_client, s3_client
from lulcnet.storage.locations import register_store
from lulcnet.storage.objects import ObjectStore


@register_store
class S3Store(ObjectStore):
    scheme, gdal_prefix = "s3", "/vsis3"
    credentials_hint = (
        "Check your AWS credentials. A public bucket may need AWS_NO_SIGN_REQUEST=YES, "
        "and one whose reader pays needs AWS_REQUEST_PAYER=requester."
    )

    def connect(self, bucket: str) -> Any:
        return s3_client(bucket)


@register_store
class GoogleStore(ObjectStore):
    scheme, gdal_prefix = "gs", "/vsigs"
    credentials_hint = "Check GOOGLE_APPLICATION_CREDENTIALS. A public bucket may need GS_NO_SIGN_REQUEST=YES."

    def connect(self, bucket: str) -> Any:
        return gcs_client(bucket)


@register_store
class AzureStore(ObjectStore):
    scheme, gdal_prefix = "az", "/vsiaz"
    credentials_hint = "Check AZURE_STORAGE_ACCOUNT, and its AZURE_STORAGE_ACCESS_KEY or AZURE_STORAGE_SAS_TOKEN."

    def connect(self, bucket: str) -> Any:
        return azure_client(bucket)
