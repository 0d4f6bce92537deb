"""The package layout. Everything else is in pyproject.toml."""

from setuptools import find_packages, setup

PACKAGES = ["audio_frontend*", "manifests*", "fairseq_ext*", "downstream*", "respira*"]
CONFIGS = [f"respira.configs{part}" for part in ("", ".recipes", ".pretrain", ".pretrain.launch", ".pretrain.parts")]

setup(
    packages=find_packages(include=PACKAGES) + CONFIGS,
    package_dir={"respira.configs": "configs"},
    package_data={"": ["*.yaml", "*.json", "*.jinja"]},
)
