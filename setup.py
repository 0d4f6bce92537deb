"""The package layout and its one compiled part. Everything else is in pyproject.toml."""

import sysconfig

from setuptools import Extension, find_packages, setup

PACKAGES = ["audio_frontend*", "manifests*", "fairseq_ext*", "downstream*", "respira*"]
CONFIGS = [f"respira.configs{part}" for part in ("", ".recipes", ".pretrain", ".pretrain.launch", ".pretrain.parts")]
# Optional: without a C compiler the installation goes on, and those products stay in float32.
INT16 = Extension(
    "audio_frontend.kernels._int16",
    ["audio_frontend/kernels/int16_kernel.c"],
    extra_compile_args=["-O3", "-fwrapv", "-mavx2", "-mfma", "-fopenmp", "-fno-math-errno", "-fno-trapping-math"],
    extra_link_args=["-fopenmp"],
    optional=True,
)

setup(
    ext_modules=[INT16] if sysconfig.get_platform() == "linux-x86_64" else [],
    packages=find_packages(include=PACKAGES) + CONFIGS,
    package_dir={"respira.configs": "configs"},
    package_data={"": ["*.yaml", "*.jinja", "*.css", "*.js", "*.safetensors", "*.md"]},
)
