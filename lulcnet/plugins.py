"""What another package needs to add a kind of model, a sensor or a store. ``docs/how-to/extend.md`` says how."""

from lulcnet.io.archives import SceneFile
from lulcnet.models.base import FitContext, InferenceOptions, ModelKind, register_model
from lulcnet.models.classifier import PixelClassifier
from lulcnet.models.member import Member
from lulcnet.sensors.band_files import BrokenSceneError, SceneWindow, open_band
from lulcnet.sensors.base import SceneFiles, Sensor, register_sensor
from lulcnet.sensors.scene import QualityMasks, Scene, SceneName
from lulcnet.settings.keys import key
from lulcnet.storage.locations import FileStatus, Store, Url, register_store

__all__ = [
    "BrokenSceneError",
    "FileStatus",
    "FitContext",
    "InferenceOptions",
    "Member",
    "ModelKind",
    "PixelClassifier",
    "QualityMasks",
    "Scene",
    "SceneFile",
    "SceneFiles",
    "SceneName",
    "SceneWindow",
    "Sensor",
    "Store",
    "Url",
    "key",
    "open_band",
    "register_model",
    "register_sensor",
    "register_store",
]
