# Every setting of the pipeline. The first stage, `check`, fails on an unknown key or a value that is out of range.
# A key that several entries share is explained where it first appears.

# smoke, demo, open or paper. Switch with `pulsetrace profile NAME`, which sets the keys in which profiles differ.
profile: open

cohorts:
  train: hybrid  # split by subject into train, validation and test; null if nothing is trained
  external: perform_af  # the external test of Table 5, or null; every other cohort listed below is an external test too
  simulated: []  # the simulated cohorts to use, by their names under `simulate`
  fetched: [perform_af, liu2022, stress_predict, challenge2015]  # the downloaded cohorts to use, by their names under `fetch`
  hybrid: [hybrid]  # the cohorts that mix real data with simulation, by their names under `hybrid`
  ingredients: [ltafdb, afdb, mitdb, svdb, nsrdb, wearable]  # entries of `fetch` that are downloaded only to build the hybrid cohorts
  # Your own recordings, each as `name: {manifest: cohorts/ward/manifest.csv, folder: cohorts/ward}`.
  # manifest: a table of file, subject and label; see docs/labels.md, also for the keys from `titles` on.
  # folder: the folder of the recordings; when a file in it changes, the cohort is prepared again.
  # title: optional; names the cohort in tables and figures.
  # licence: optional; shown by `pulsetrace audit`.
  # column: optional; the PPG column or channel, where the files do not tell.
  # simulated: optional; true if the recordings are not real, so that tables say so.
  # titles: optional; what the manifest's other columns hold, as in {tmin: onset, tmax: offset, last: ignore}.
  # labels: optional; what other labels mean, as in {AT: non_af, "3": pvc, unsure: left_out, lights off: ignore}.
  # flutter: needed if the labels include atrial flutter; count it as af or non_af, or write left_out. Tables say which.
  # time_unit: optional; the unit of label times that do not state one: s, ms, us, min, h, samples or time_of_day.
  # different_subjects: optional; ids that look alike but are different people, in quotes, as in [["007", "7"]].
  # trust_shape: optional; true treats every signal as PPG, even if it looks like an ECG, beat marks or breathing.
  # on_damage: optional; at a damaged or missing recording, stop (the default), or exclude it and name it in the report.
  # inverted: optional; true if the pulses point down. A column `inverted` in the manifest overrules it for a row.
  # confirmed: optional; the doubts of `pulsetrace intake` that you found to be false alarms, each with your reason,
  #   as in {rate-3f9a1c2e77: children}; see docs/intake.md.
  # skip_checks: optional; the intake checks to turn off: any of rate, polarity and labels.
  own: {}
  # Cohorts that a model is fine-tuned on, each as `name: {}` or with the keys validation_share (0.2), test_share (0.3) and seed.
  # An entry of `train` then has `needs: [data/tuning/NAME, pulsetrace/weights/pulsenet]`; see docs/tuning.md.
  tuning: {}
  # Exceptions to the check for data leakage, as pairs of cohorts such as [[ward, later]]; see docs/auditing.md.
  same_people: []  # the two share subjects on purpose, so models are tested on people they were trained on; tables say so
  different_people: []  # some subject ids are the same in both, but belong to different people

# The papers' own trained weights to score as well: bayesbeat_published, deepbeat_published, densenet_published.
# They are never scored on subjects that they may have been trained on.
published: [bayesbeat_published, deepbeat_published, densenet_published]

simulate:
  wrist:
    site: wrist  # wrist: weak pulses and daily motion; finger: strong pulses at a bedside
    subjects: 1500  # the number of simulated people
    minutes: 2  # the length of each person's recording
    channels: 2  # PPG channels, which share the heartbeat and the motion
    fs_hz: 128  # sampling rate
    af_share: 0.4  # the share of subjects in AF throughout; a further 10% go in and out of it
    poor_share: 0.65  # the share of time with poor signal quality; 70% of the Stanford windows are poor
    stride_s: 10  # seconds from one window's start to the next; below 25 the windows overlap
    seed: 1  # the random seed; each section that draws random numbers has its own
  clinic:
    site: finger
    subjects: 40
    minutes: 10
    channels: 1
    fs_hz: 125
    af_share: 0.45
    poor_share: 0.15
    stride_s: 25
    seed: 2

fetch:
  perform_af:
    url: https://zenodo.org/record/6807403/files  # where the files are
    timeout_s: 30  # a request fails after this many seconds without data
    retries: 5  # further attempts after a dropped connection, a timeout, a 429 or a 5xx reply
  mimic3:
    url: https://physionet.org/files/mimic3wdb-matched/1.0
    timeout_s: 30
    retries: 5
    records: paper  # paper: BayesBeat's 35; all: the 45 labelled by Bashar et al.; or a list of subject ids
    connections: 4  # downloads at a time
    on_damage: exclude  # stop at a damaged record, or exclude it and name it in the report
  stanford:
    url: https://repo-prod.prod.sagebase.org  # Synapse; the token comes from SYNAPSE_AUTH_TOKEN or ~/.synapseConfig
    timeout_s: 30
    retries: 5
  liu2022:
    url: https://raw.githubusercontent.com/zdzdliu/PPGArrhythmiaDetection/ab635cb4bdb604c8e99e8481f63b4d093f56f5a8
  stress_predict:
    url: https://raw.githubusercontent.com/italha-d/Stress-Predict-Dataset/f49d2eae603f90c3f0140fbbbae7c0480d651023
  challenge2015:
    url: https://physionet.org/files/challenge-2015/1.0.0
  ltafdb:
    url: https://physionet.org/files/ltafdb/1.0.0
    records: all  # or a list of names in quotes, such as ['00', '01']
  afdb:
    url: https://physionet.org/files/afdb/1.0.0
    records: all
  mitdb:
    url: https://physionet.org/files/mitdb/1.0.0
    records: all
  svdb:
    url: https://physionet.org/files/svdb/1.0.0
    records: all
  nsrdb:
    url: https://physionet.org/files/nsrdb/1.0.0
    records: all
  wearable:
    url: https://physionet.org/files/wearable-device-dataset/1.0.1
    records: all  # or a list such as [STRESS/S01, AEROBIC/S01]

hybrid:
  hybrid:  # real heartbeats and real wrists, mixed with simulation; see docs/hybrid.md
    train_windows: 40000  # the number of windows in the train set
    held_out_windows: 4000  # the number of windows in the validation set, and also in the test set
    long_recordings: 120  # recordings for fitting (validation_long) and for scoring (test_long) AF episodes; this many in each
    long_minutes: 30  # the length of each long recording
    seed: 0  # the random seed of the mixing; it does not change which subject is in which set

prepare:
  low_hz: 0.5  # lower edge of the zero-phase Butterworth bandpass
  high_hz: 8.0  # its upper edge
  filter_order: 2  # its order
  max_gap_s: 2.0  # gaps up to this long are bridged; a window that touches a longer one is dropped
  max_flat_s: 5.0  # a window that is constant for longer is dropped
  mixed_windows: drop  # a window with both rhythms: drop it, or label it af, as Shen et al. do

# The Stanford files hold finished windows, which are not filtered again.
ingest:
  colliding_ids: different  # IDs 146-153 occur in two files: count them as different people, as BayesBeat does, or as the same
  test_copies: drop  # drop the repeats of identical windows in test.npz, or keep them, as DeepBeat's paper does

split:
  method: seeded  # seeded: random, balanced by AF share; authors: BayesBeat's list; original: the Stanford files' own sets
  validation_share: 0.15  # the share of subjects in the validation set, if the method is seeded
  test_share: 0.15  # the share of subjects in the test set, if the method is seeded
  folds: null  # such as 5: cross-validation tests every subject once, in place of one test set; also a key of cohorts.tuning
  test_overlap: drop  # drop overlapping test windows, or keep and score them, as DeepBeat's paper does
  seed: 0  # subjects stay in their sets when others are added or removed; changing the seed or a share splits them all anew

# The stress test: how the models do on simulated rhythms as the noise rises.
stress:
  windows: 100  # the number simulated for each rhythm at each noise level
  seed: 3

# The pairs of clean and noisy signals on which DeepBeat's autoencoder is pretrained.
simulate_pretraining:
  signals: 20000  # the number of pairs; a tenth are for validation and a tenth for testing
  noise_factors: [0.001, 0.25, 0.5, 0.75, 1, 2, 5]  # the size of the Gaussian noise relative to the signal's spread; each is used equally often
  seed: 4

# DeepBeat's convolutional denoising autoencoder.
pretrain:
  decoder_channels: 2  # channels before the dense layer; with the paper's 64, it has 40 million parameters
  dense_start: identity  # the dense layer's first weights; he: random, as in the paper; identity: pass each sample on, which a short run needs
  epochs: 2  # this key and those below are explained under train.bayesbeat
  batch_size: 32
  learning_rate: 0.002
  schedule: one_cycle
  precision: bfloat16
  threads: 1

# The command that starts a training: `python`, or for several GPUs
# `torchrun --standalone --nproc-per-node 4`. Changing it retrains nothing.
launcher: python

# One model for each entry. A key that an entry leaves out has the value from that model's paper.
train:
  bayesbeat:
    detector: bayesbeat  # the kind of model, by its name in pulsetrace/detectors
    title: BayesBeat  # its name in tables and figures
    needs: [data/split]  # the training data, and optionally the folder of a pretrained model to start from
    max_windows: null  # train on at most this many windows, drawn at random; null for all
    epochs: 11  # the weights of the epoch with the best validation score are kept
    batch_size: 64  # windows in each training step
    optimizer: adam  # adam or rmsprop
    learning_rate: 0.004  # with a schedule, this is its highest value
    schedule: one_cycle  # constant, one_cycle, or plateau, which divides the learning rate by 10 after each stall
    plateau_epochs: 25  # epochs without a better validation score that count as a stall
    weight_decay: 0.0  # with Adam, it is decoupled from the gradient, as in AdamW
    precision: bfloat16  # float32, or bfloat16 where the processor has it
    threads: 1  # CPU threads, or 0 for every core; the trained weights differ slightly with this number
    seed: 0
    seeds: []  # several, such as [0, 1, 2], in place of `seed`: tables then give their mean and spread
    sampling: fast  # exact: noise at every position, and exact inference for the best epoch and figures; fast: after pooling in layers 1-3
    share_draws: true  # has no effect: exact inference always shares work among its draws
    kl_alpha: 0.03  # the KL term of the loss has the weight kl_alpha x kl_beta, the paper's lambda
    kl_beta: uniform  # halving: 2^(M-i) / (2^M - 1) for batch i of M, as in the paper; uniform: 1 / M; constant: 1
    prior_sigma: 1.0  # the prior is N(0, prior_sigma^2); in this key and the next four, the authors' code differs from their paper
    kl_direction: posterior_first  # KL(posterior || prior); prior_first swaps the two
    kl_divisor: batch  # batch or train_set: the KL term is divided by the size of that before it is added to the mean loss
    dropout: false  # true: dropout after each of the last six convolutions, at the rates of the authors' code
    balance_batches: false  # true: draw windows equally often from each pair of quality and rhythm
    initial_rho: -5.0  # each weight starts with sigma = softplus(initial_rho)
  deepbeat:
    detector: deepbeat
    title: DeepBeat
    needs: [data/split, models/cdae]
    multi_task: true  # false leaves out the quality branch
    balance_quality: true  # each quality label weighs the same in the loss, however rare
    regularisation: 0.1  # the share of the released model's dropout and L2 penalties; in full they slow a short run
    epochs: 4
    batch_size: 32
    learning_rate: 0.003
    schedule: one_cycle
    precision: bfloat16
    threads: 1
  deepbeat_scratch:
    detector: deepbeat
    title: DeepBeat, not pretrained
    needs: [data/split]
    regularisation: 0.1
    epochs: 4
    batch_size: 32
    learning_rate: 0.003
    schedule: one_cycle
    precision: bfloat16
    threads: 1
    balance_quality: true
  deepbeat_single:
    detector: deepbeat
    title: DeepBeat, single-task
    needs: [data/split, models/cdae]
    multi_task: false
    regularisation: 0.1
    epochs: 4
    batch_size: 32
    learning_rate: 0.003
    schedule: one_cycle
    precision: bfloat16
    threads: 1
  deepbeat_single_scratch:
    detector: deepbeat
    title: DeepBeat, single-task, not pretrained
    needs: [data/split]
    multi_task: false
    regularisation: 0.1
    epochs: 4
    batch_size: 32
    learning_rate: 0.003
    schedule: one_cycle
    precision: bfloat16
    threads: 1
  random_forest:
    detector: random_forest
    title: Random forest
    needs: [data/split]
    trees: 100  # in each of the two forests, for rhythm and for quality
    max_leaves: null  # the most leaves in a tree, which bounds memory on a large cohort; null for no limit
    threads: 1
    max_windows: null
  resnext:
    detector: resnext
    title: ResNeXt (Shen 2019)
    needs: [data/split]
    stem_kernel: 49  # the kernel size of the first convolution
    kernel: 9  # the kernel size of the grouped convolutions
    stem_channels: 16  # the output channels of the first convolution
    cardinality: 2  # groups in a grouped convolution
    group_width: 8  # channels in a group in stage 1; stage d has d times as many
    epochs: 4
    batch_size: 64
    learning_rate: 0.02
    schedule: one_cycle
    precision: float32
    threads: 1
    weight_decay: 0.1
  resnext_preprint:
    detector: resnext
    title: ResNeXt (2018 preprint)
    needs: [data/split]
    stem_kernel: 49
    kernel: 3
    stem_channels: 16
    cardinality: 2
    group_width: 8
    epochs: 4
    batch_size: 64
    learning_rate: 0.02
    schedule: one_cycle
    precision: float32
    threads: 1
    weight_decay: 0.1
  rmssd:
    detector: rmssd
    title: RMSSD threshold
    needs: [data/split]
    threads: 1
  petrenas:
    detector: petrenas
    title: Interval rule (Petrėnas 2015)
    needs: [data/split]
    threads: 1
  wavelet_cnn:
    detector: wavelet_cnn
    title: Wavelet CNN (Shashikumar 2017)
    needs: [data/split]
    spectrum: thresholded  # what the CNN sees: thresholded against red noise, raw, or none
    features: true  # whether the head also has the 12 beat and quality features
    elastic_net: 0.001  # weight of the L1 and L2 penalties on the head
    spectrum_size: 64  # frequencies and times in the spectrum; at least 53
    disk_cache_gb: 0  # inputs too large for memory are computed once and kept on disk, up to this size
    epochs: 3
    learning_rate: 0.002
    schedule: one_cycle
    precision: bfloat16
    threads: 1
    max_windows: null
  wavelet_dnn:
    detector: denoised_dnn
    title: Wavelet denoising + simple DNN
    needs: [data/split]
    denoiser: wavelet  # wavelet or dtcwt
    epochs: 6
    batch_size: 64
    learning_rate: 0.005
    schedule: one_cycle
    precision: bfloat16
    threads: 1
  dtcwt_dnn:
    detector: denoised_dnn
    title: DTCWT + simple DNN
    needs: [data/split]
    denoiser: dtcwt
    epochs: 6
    batch_size: 64
    learning_rate: 0.005
    schedule: one_cycle
    precision: bfloat16
    threads: 1
  pulsenet:
    detector: pulsenet
    title: pulsenet
    needs: [data/split]  # with this it simulates its own training windows; write [data/split] to train on the cohort
    max_windows: 50000
    epochs: 8
    threads: 1
    seed: 0
    max_uncertainty: 0.1  # the stress table and `pulsetrace predict` count a window with more uncertainty as unsure
    beat_weight: 1.0  # the weight in the loss of the extra tasks (each beat's type and interval), if the beats are labelled

# Someone else's trained models, each as `name: {file: vendor/model.onnx}`; see docs/adding-a-model.md.
# file: an ONNX file, or the file or folder that holds the code and weights behind `function`.
# function: optional; an import path such as vendor.model:predict.
# trained_on: optional; what tables say that it was trained on. `title`, `licence` and `max_uncertainty` are optional too.
# logits: optional; true if it gives logits instead of probabilities.
# inverted: optional; true if it was trained on signals in which a pulse points down.
# af_output: optional; the ONNX output that holds the probability of AF, where the file does not say.
# af_class: optional; the class that means AF, or its column counted from 0, where the model does not say.
# seconds: optional; with `fs_hz`, the model gets this many seconds of unfiltered signal at that rate, not the prepared window.
foreign: {}

predict:
  draws: 15  # random samples of a Bayesian network's activations for each window, from which its uncertainty comes
  exact: false  # true: Monte Carlo through every layer; false: propagate moments through BayesBeat's first five
  train_set_of: [bayesbeat]  # models that also predict their training windows, for Table 3
  seed: 0

# Shashikumar's Table I: five experiments, one decision for each subject, over the train and validation subjects.
cross_validate:
  folds: 3  # cross-validation folds, split by subject; 0 leaves one subject out at a time
  spectrum_size: 64  # this key and those below are explained under `train`
  epochs: 6
  batch_size: 16
  learning_rate: 0.003
  schedule: one_cycle
  precision: bfloat16
  seed: 0

# DeepBeat's Table S2 and its comparison with a Savitzky-Golay filter.
denoise:
  noise_signals: 500  # the number of signals of pure noise
  seed: 0

# Saliency, feature maps and embeddings.
explain:
  models: [bayesbeat, deepbeat, resnext, wavelet_cnn]  # the entries of `train` to explain
  points: 1500  # test windows in each t-SNE or UMAP plot
  umap: true  # false, or no umap-learn installed: t-SNE takes its place, and the figure says so
  seed: 0

tables:
  main_model: bayesbeat  # the model of Table 3 and Figure 4, which the others are compared with; it may be one of `published`
  test_thresholds: [0.05]  # uncertainty thresholds in Table 4; a model with no max_uncertainty abstains above the first
  external_thresholds: [0.1, 0.05, 0.01]  # uncertainty thresholds in Table 5
  specificity: null  # such as 0.99: each model's decision threshold is set to reach this on the validation subjects; null for a threshold of 0.5
  subject_af_burden: 0.1  # a subject is called AF if at least this share of their decided windows is AF
  subgroups: []  # such as [sex, device]: further columns of a manifest, or pulse_rate, motion or quality; docs/subgroups.md
  resamples: 1000  # bootstrap resamples of the subjects, for the 95% confidence intervals
  seed: 0

figures:
  threshold: 0.05  # the uncertainty threshold that figures mark
  dpi: 130  # the resolution of the PNG files
  formats: [pdf]  # pdf, svg, both or none: beside the PNG, for the figures that a paper would print

# Read by `pulsetrace run` and `pulsetrace schedule`, not by any stage.
flow:
  dask_address: null  # such as tcp://127.0.0.1:8786, to run stages on a Dask cluster with a shared file system
  download_retries: 2  # times that a failed download stage is run again
  retry_delay_s: 5  # seconds to wait before each retry
  watch_metric: table5.bayesbeat.all.auc  # the key of reports/metrics.json that each scheduled run checks; null for none
  tolerance: 0.02  # a scheduled run fails if that metric gets worse by more than this; see docs/accepting.md
  notify: null  # the Prefect block that a scheduled run's messages go to, such as slack-webhook/ward

# The stages that a study can do without. To leave one out, write `{stages: [], output: data/plan/valid.json}`.
# stages: what dvc.yaml loops over, so that the stage runs once or not at all.
# output: what later stages depend on.
parts:
  split: {stages: [train], output: data/split}  # of cohorts.train
  autoencoder: {stages: [cdae], output: models/cdae}  # simulate_pretraining and pretrain
  shipped: {stages: [pulsenet], output: data/predictions/pulsenet_shipped}  # scores the weights that come with the package
  stress: {stages: [rhythms], output: data/stress}
  denoise: {stages: [cdae], output: data/experiments/denoising}
  cross_validate: {stages: [shashikumar], output: data/experiments/cross_validation}

# `pulsetrace profile NAME --only MODEL` moves the other models' settings here, and `pulsetrace profile NAME` puts them back.
left_out: {}
