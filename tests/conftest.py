from .s3 import (
    bucket,  # noqa: F401
    s3_endpoint,  # noqa: F401
)
