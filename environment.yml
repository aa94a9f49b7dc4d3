# conda env create --file environment.yml && conda activate seisfill
name: seisfill
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - click>=8.2
  - cloudpickle>=3.0
  - h5py>=3.12
  - jinja2>=3.1
  - joblib>=1.5
  - llvmlite>=0.44
  - matplotlib-base>=3.9
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2
  - pillow>=10.0
  - psutil>=6.0
  - pydantic>=2.9
  - pygments>=2.18
  - pyproj>=3.7
  - pyyaml>=6.0
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pip
  - pip:
      - --editable .[study]  # brings Snakemake, which conda-forge lacks
