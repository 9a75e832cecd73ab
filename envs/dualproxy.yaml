# Python and the compilers. dualproxy.post-deploy.sh then installs the locked packages.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11.9
  - pip=24.2
  - rust=1.90.0
  - c-compiler=1.8.0
