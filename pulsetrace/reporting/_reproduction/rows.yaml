# What Das et al. 2022 ran for their Tables 3 to 5. The printed values are in ../tabulation/papers.yaml.

# From their Table 2 and section 6.5. Windows are counted without overlap.
sets:
  train: {cohort: stanford, title: Stanford DeepBeat, subjects: 132, windows: 108171}
  validation: {cohort: stanford, title: Stanford DeepBeat, subjects: 20, windows: 22294}
  test: {cohort: stanford, title: Stanford DeepBeat, subjects: 23, windows: 24579}
  external: {cohort: mimic3, title: MIMIC-III, subjects: 35, windows: 125629}

# By the name of our entry under `train`. Their DeepBeat is their own retraining, so its published weights are not it.
models:
  wavelet_dnn: {detector: denoised_dnn}
  dtcwt_dnn: {detector: denoised_dnn}
  resnext: {detector: resnext}
  deepbeat: {detector: deepbeat, starts_from: models/cdae}
  bayesbeat: {detector: bayesbeat, published: bayesbeat_published}
