name: pttc
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - numpy
  - scipy
  - scikit-learn
  - xarray>=2026.1
  - matplotlib
  - papermill
  - jupytext
  - jupyterlab
  - pip
  - pip:
      # pip brings the rest, pandapower and numba among them, in the versions that pyproject.toml allows.
      - -e .[weather,psse,cgmes]
