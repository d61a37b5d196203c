# conda env create --file environment.yml
# A test keeps this list in step with pyproject.toml.
name: tmr
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python>=3.11
  - click>=8.2
  - cryptography>=44
  - dask>=2026.1
  - dask-jobqueue>=0.9,<0.10
  - distributed>=2026.1
  - filelock>=4.2
  - jinja2>=3.1
  - llvmlite>=0.50
  - matplotlib-base>=3.10
  - numba>=0.68
  - numcodecs>=0.15
  - numpy>=2.2
  - pandas>=2.3
  - pillow>=11.0
  - platformdirs>=4.3
  - plotly>=6.0
  - psutil>=6.0
  - pydantic>=2.11
  - pyyaml>=6.0
  - rich>=14.0
  - scipy>=1.15
  - snakemake-minimal>=9.27
  - snakemake-executor-plugin-slurm>=2.8
  - xarray>=2026.1
  - zarr>=3.1
