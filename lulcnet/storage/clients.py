"""Clients of S3, Google Cloud Storage and Azure, with the credentials that those clouds' own tools would use.

obstore lists, reads and writes. GDAL reads rasters itself, so each function also tells GDAL what it found.
"""

import os
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from lulcnet.errors import first_line
from lulcnet.storage.gdal_settings import configure_gdal, users_variable
from lulcnet.storage.locations import StoreError

MAX_RETRIES = 15
"""With waits that double from a tenth of a second to half a minute, a busy store gets some minutes."""


def _is_set(name: str) -> bool:
    return os.environ.get(name, "").lower() in ("yes", "true", "on", "1")


def _connection(endpoint: str | None, max_retries: int) -> dict[str, Any]:
    backoff = {"init_backoff": timedelta(seconds=0.1), "max_backoff": timedelta(seconds=30), "base": 2}
    return {
        "client_options": {"allow_http": (endpoint or "").startswith("http://"), "timeout": "300s"},
        "retry_config": {"max_retries": max_retries, "retry_timeout": timedelta(minutes=5), "backoff": backoff},
    }


def _environment(*prefixes: str) -> tuple[Any, ...]:
    """What a client depends on. A forked process cannot use its parent's connections."""
    return os.getpid(), *((name, users_variable(name)) for name in sorted(os.environ) if name.startswith(prefixes))


def s3_client(
    bucket: str,
    *,
    region: str | None = None,
    requester_pays: bool = False,
    anonymous: bool = False,
    max_retries: int | None = None,
) -> Any:
    """An obstore ``S3Store``, which threads may share."""
    retries = MAX_RETRIES if max_retries is None else max_retries
    client, gdal_options = _s3_client(_environment("AWS_"), bucket, region, requester_pays, anonymous, retries)
    configure_gdal(gdal_options)
    return client


@lru_cache(maxsize=32)
def _s3_client(
    environment: Any, bucket: str, region: str | None, requester_pays: bool, anonymous: bool, max_retries: int
) -> tuple[Any, dict[str, str | None]]:
    import botocore.exceptions
    import botocore.session
    from obstore.store import S3Store

    anonymous = anonymous or _is_set("AWS_NO_SIGN_REQUEST")
    try:
        session = botocore.session.Session()
        profile = session.get_scoped_config()
        credentials = None if anonymous else session.get_credentials()
    except botocore.exceptions.BotoCoreError as error:
        raise StoreError(f"The AWS credentials for s3://{bucket} cannot be loaded. {first_line(error)}") from None
    if credentials is None and not anonymous:
        raise StoreError(
            f"s3://{bucket} needs AWS credentials. Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY; "
            "for a public bucket, set AWS_NO_SIGN_REQUEST=YES."
        )
    endpoint = _s3_endpoint(profile)
    region = region or (None if endpoint else _region_of(bucket))
    region = region or users_variable("AWS_REGION", "AWS_DEFAULT_REGION") or profile.get("region") or "us-east-1"
    options: dict[str, Any] = {"region": region, **_connection(endpoint, max_retries)}
    options["request_payer"] = requester_pays or os.environ.get("AWS_REQUEST_PAYER", "").lower() == "requester"
    options |= {"skip_signature": True} if anonymous else {"credential_provider": lambda: _frozen(credentials)}
    options |= {"endpoint": endpoint} if endpoint else {}
    address = urlsplit(endpoint or "")
    gdal_options = {
        "AWS_S3_ENDPOINT": address.netloc + address.path if endpoint else None,
        "AWS_HTTPS": "NO" if address.scheme == "http" else None,
        "AWS_VIRTUAL_HOSTING": "FALSE" if endpoint else None,
    }
    return S3Store(bucket, **options), gdal_options


def _s3_endpoint(profile: dict[str, str]) -> str | None:
    """The address of a store other than Amazon's, in AWS's spelling or in GDAL's."""
    endpoint = users_variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_S3_ENDPOINT")
    endpoint = endpoint or profile.get("endpoint_url")
    if endpoint and "://" not in endpoint:
        endpoint = f"{'http' if (users_variable('AWS_HTTPS') or '').upper() == 'NO' else 'https'}://{endpoint}"
    return endpoint.rstrip("/") if endpoint else None


def _region_of(bucket: str) -> str | None:
    """Amazon says where a bucket is, even to strangers. obstore would not follow its redirection."""
    import requests

    try:
        answer = requests.head(f"https://s3.amazonaws.com/{bucket}", timeout=10)
    except requests.RequestException:
        return None
    region: str | None = answer.headers.get("x-amz-bucket-region")
    return region


def _frozen(credentials: Any) -> dict[str, Any]:
    """botocore renews temporary credentials in good time, so obstore need only ask again now and then."""
    frozen = credentials.get_frozen_credentials()
    return {
        "access_key_id": frozen.access_key,
        "secret_access_key": frozen.secret_key,
        "token": frozen.token,
        "expires_at": datetime.now(UTC) + timedelta(minutes=9),
    }


def gcs_client(bucket: str) -> Any:
    """An obstore ``GCSStore``, with Google's application default credentials."""
    login = Path(os.environ.get("CLOUDSDK_CONFIG") or "~/.config/gcloud").expanduser()
    login /= "application_default_credentials.json"
    configure_gdal({"GOOGLE_APPLICATION_CREDENTIALS": str(login) if login.is_file() else None})
    return _gcs_client(_environment("GOOGLE_", "GS_", "CPL_GS_"), bucket)


@lru_cache(maxsize=32)
def _gcs_client(environment: Any, bucket: str) -> Any:
    from obstore.store import GCSStore

    endpoint = users_variable("CPL_GS_ENDPOINT")
    options: dict[str, Any] = _connection(endpoint, MAX_RETRIES) | (
        {"base_url": endpoint.rstrip("/")} if endpoint else {}
    )
    return GCSStore(bucket, skip_signature=_is_set("GS_NO_SIGN_REQUEST"), **options)


def azure_client(container: str) -> Any:
    """An obstore ``AzureStore``. The account and its key may be spelt as for Azure's tools, obstore or GDAL."""
    pairs = (part.partition("=") for part in os.environ.get("AZURE_STORAGE_CONNECTION_STRING", "").split(";"))
    given = {name: value for name, _, value in pairs}
    account = given.get("AccountName") or users_variable("AZURE_STORAGE_ACCOUNT", "AZURE_STORAGE_ACCOUNT_NAME")
    key = given.get("AccountKey") or users_variable(
        "AZURE_STORAGE_ACCESS_KEY", "AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_KEY"
    )
    token = given.get("SharedAccessSignature") or users_variable("AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_SAS_KEY")
    if not account and not given.get("BlobEndpoint"):
        raise StoreError(f"az://{container} needs its account. Set AZURE_STORAGE_ACCOUNT, and a key or a SAS token.")
    if not given.get("AccountName"):
        configure_gdal(
            {"AZURE_STORAGE_ACCOUNT": account, "AZURE_STORAGE_ACCESS_KEY": key, "AZURE_STORAGE_SAS_TOKEN": token}
        )
    configure_gdal({})
    found = {"account_name": account or "account", "account_key": key, "sas_key": None if key else token}
    found["endpoint"] = given.get("BlobEndpoint")
    return _azure_client(_environment("AZURE_"), container, tuple(item for item in found.items() if item[1]))


@lru_cache(maxsize=32)
def _azure_client(environment: Any, container: str, found: tuple[tuple[str, str], ...]) -> Any:
    from obstore.store import AzureStore

    options: dict[str, Any] = dict(found) | _connection(dict(found).get("endpoint"), MAX_RETRIES)
    return AzureStore(container, skip_signature=_is_set("AZURE_NO_SIGN_REQUEST"), **options)
