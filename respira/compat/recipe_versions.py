"""How the shipped recipes stood in earlier releases.

An experiment folder keeps the version that it was begun with, so an upgrade does not make its work stale.
"""

FIRST_RECIPE_VERSION = 1
RECIPE_VERSION = 3
CHANGES_BACK: dict[int, dict[str, list[str]]] = {
    1: {
        "atmaja2025": [
            "features.log_mel={low_hz: 50, high_hz: 8000, slaney: true}",
            "features.log_mel.augment={copies: 1, noise: white}",
        ],
        "chen2022": ["systems.baseline.max_epochs=null"],
        "soltanian2022": [
            "features.mfcc_augmented.augment.pitch=0.1",
            "features.descriptors=null",
            "systems.mlp.classifier.hidden=100",
            "systems.descriptor_forest=null",
            "systems.cnn4=null",
        ],
    },
    2: {"lung": ["pretrain.teacher=null", "pretrain.updates=800"]},
}
"""For each earlier version, the settings that turn the next version of a recipe into it."""


def changes_back(name: str, version: int) -> list[str]:
    """The settings that turn today's recipe `name` into that of `version`."""
    return [
        change
        for earlier in range(RECIPE_VERSION - 1, version - 1, -1)
        for change in CHANGES_BACK[earlier].get(name, [])
    ]
