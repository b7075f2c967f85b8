# Every setting of the pipeline. An unknown or out-of-range key fails the first stage, `check`.

# smoke, demo, open or paper. Switch with `pulsetrace profile NAME`, which sets the keys in which profiles differ.
profile: open

cohorts:
  train: hybrid  # split by subject into train, validation and test; null if nothing is trained
  external: perform_af  # the external test of Table 5, or null; any other cohort listed below is a further one
  simulated: []  # entries of `simulate`
  fetched: [perform_af, liu2022, stress_predict, challenge2015]  # entries of `fetch`
  hybrid: [hybrid]  # entries of `hybrid`
  ingredients: [ltafdb, afdb, mitdb, svdb, nsrdb, wearable]  # entries of `fetch` that hybrid cohorts are made from, and that are no cohorts themselves
  # Your own recordings, each as `name: {manifest: cohorts/ward/manifest.csv, folder: cohorts/ward}`.
  # manifest: a table of file, subject and label; see docs/labels.md, also for the keys from `titles` on.
  # folder: holds the recordings, and is watched for changes.
  # title: optional; names the cohort in tables and figures.
  # licence: optional; shown by `pulsetrace audit`.
  # column: optional; the PPG column or channel, where the files do not tell.
  # simulated: optional; true if the recordings are not real, so that tables say so.
  # titles: optional; what the manifest's other columns hold, as in {tmin: onset, tmax: offset, last: ignore}.
  # labels: optional; what other labels mean, as in {AT: non_af, "3": pvc, unsure: left_out, lights off: ignore}.
  # flutter: needed if it occurs; atrial flutter counts as af or non_af, or is left_out. Tables say which.
  # time_unit: optional; of times that state none: s, ms, us, min, h, samples or time_of_day.
  # different_subjects: optional; ids that look alike but are different people, in quotes, as in [["007", "7"]].
  # trust_shape: optional; true takes every signal for PPG, whatever its shape.
  # on_damage: optional; stop (the default) at a recording that is damaged or missing, or exclude it and name it.
  # inverted: optional; true if the pulses point down. A row's own cell under `inverted` overrules it.
  # confirmed: optional; doubts of intake about batches that are right, as in {rate-3f9a1c2e77: children}; see docs/intake.md.
  # skip_checks: optional; any of rate, polarity and labels, about which intake then raises no doubt.
  own: {}
  # Cohorts that a model is tuned on, each as `name: {}` or with the keys validation_share (0.2), test_share (0.3) and seed.
  # An entry of `train` then has `needs: [data/tuning/NAME, pulsetrace/weights/pulsenet]`; see docs/tuning.md.
  tuning: {}
  # Pairs of cohorts, such as [[ward, later]]; see docs/auditing.md.
  same_people: []  # one is tested on people whom models learn from in the other, on purpose; tables say so
  different_people: []  # they have equal subject ids, but no person in common

# The authors' trained weights: bayesbeat_published, deepbeat_published, densenet_published.
# They are never scored on subjects they may have seen.
published: [bayesbeat_published, deepbeat_published, densenet_published]

simulate:
  wrist:
    site: wrist  # wrist: weak pulses and daily motion; finger: strong pulses at a bedside
    subjects: 1500  # simulated people
    minutes: 2  # recorded from each
    channels: 2  # PPG channels, which share the heartbeat and the motion
    fs_hz: 128  # sampling rate
    af_share: 0.4  # subjects in AF throughout; a further 10% go in and out of it
    poor_share: 0.65  # time with poor signal quality; 70% of the Stanford windows are poor
    stride_s: 10  # between window starts; below 25 they overlap
    seed: 1  # of this section's random numbers, as everywhere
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
    timeout_s: 30  # without a byte arriving
    retries: 5  # after a dropped connection, a timeout, a 429 or a 5xx reply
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
    train_windows: 40000  # in the train set
    held_out_windows: 4000  # in validation, and again in test
    long_recordings: 120  # in validation_long, and again in test_long
    long_minutes: 30  # the length of each
    seed: 0  # of the mixing; it does not change who is in which set

prepare:
  low_hz: 0.5  # lower edge of the zero-phase Butterworth bandpass
  high_hz: 8.0  # its upper edge
  filter_order: 2  # its order
  max_gap_s: 2.0  # gaps up to this long are bridged; a window that touches a longer one is dropped
  max_flat_s: 5.0  # a window that is constant for longer is dropped
  mixed_windows: drop  # a window with both rhythms: drop it, or label it af, as Shen et al. do

# The Stanford files hold finished windows, which are not filtered again.
ingest:
  colliding_ids: different  # IDs 146-153 occur in two files: different people (as BayesBeat counts) or the same
  test_copies: drop  # keep: identical windows in test.npz all stay, as in DeepBeat's paper

split:
  method: seeded  # seeded: balanced by AF share; authors: BayesBeat's list; original: the Stanford files' own sets
  validation_share: 0.15  # of the subjects, when seeded
  test_share: 0.15  # likewise
  folds: null  # such as 5: cross-validation tests every subject once, in place of one test set; also in tuning
  test_overlap: drop  # keep: score overlapping test windows too, as DeepBeat's paper does
  seed: 0  # people keep their sets as others come and go; another seed or share deals everyone anew

stress:
  windows: 100  # simulated for each rhythm at each noise level
  seed: 3

# DeepBeat's clean and noisy pairs.
simulate_pretraining:
  signals: 20000  # pairs; a tenth are for validation and a tenth for testing
  noise_factors: [0.001, 0.25, 0.5, 0.75, 1, 2, 5]  # Gaussian noise over the signal's spread, used equally often
  seed: 4

# DeepBeat's convolutional denoising autoencoder.
pretrain:
  decoder_channels: 2  # before the dense layer; the paper's 64 make it 40 million parameters
  dense_start: identity  # he: random, as in the paper; identity: passing each sample on, which a short run needs
  epochs: 2  # this key and those below are explained under train.bayesbeat
  batch_size: 32
  learning_rate: 0.002
  schedule: one_cycle
  precision: bfloat16
  threads: 1

# `python`, or for several GPUs `torchrun --standalone --nproc-per-node 4`. Changing it retrains nothing.
launcher: python

# One model for each entry. A key that an entry leaves out has its paper's value.
train:
  bayesbeat:
    detector: bayesbeat  # its file in pulsetrace/detectors
    title: BayesBeat  # its name in tables and figures
    needs: [data/split]  # what it is trained on, then a model that it starts from, if any
    max_windows: null  # train on at most this many, drawn at random; null for all
    epochs: 11  # the best on validation is kept
    batch_size: 64  # windows a step
    optimizer: adam  # adam or rmsprop
    learning_rate: 0.004  # the peak, under a schedule
    schedule: one_cycle  # constant, one_cycle, or plateau: a tenth of the rate after each stall
    plateau_epochs: 25  # epochs without a better validation score that count as a stall
    weight_decay: 0.0  # decoupled under Adam
    precision: bfloat16  # float32, or bfloat16 where the processor has it
    threads: 1  # 0 for every core; the weights' last bits depend on it
    seed: 0
    seeds: []  # several, such as [0, 1, 2], in place of `seed`: tables then give their mean and spread
    sampling: fast  # exact: noise at every position, and exact inference for the best epoch and figures; fast: after pooling in layers 1-3
    share_draws: true  # has no effect: exact inference always shares work among its draws
    kl_alpha: 0.03  # alpha of lambda = alpha x beta
    kl_beta: uniform  # halving: 2^(M-i) / (2^M - 1) for batch i of M, as in the paper; uniform: 1 / M; constant: 1
    prior_sigma: 1.0  # the prior is N(0, prior_sigma^2); in this key and the next four, the authors' code differs from their paper
    kl_direction: posterior_first  # KL(posterior || prior); prior_first swaps the two
    kl_divisor: batch  # beside the mean loss, the KL term is divided by the size of the batch, or of the train_set
    dropout: false  # true: after each of the last six convolutions, at the rates of the authors' code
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
    max_leaves: null  # in a tree, which bounds memory on a large cohort; null for no limit
    threads: 1
    max_windows: null
  resnext:
    detector: resnext
    title: ResNeXt (Shen 2019)
    needs: [data/split]
    stem_kernel: 49  # of the first convolution
    kernel: 9  # of the grouped convolutions
    stem_channels: 16  # out of the first convolution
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
    needs: [data/split]  # no data: it simulates its own windows, unless this is [data/split]
    max_windows: 50000
    epochs: 8
    threads: 1
    seed: 0
    max_uncertainty: 0.1  # above it, the stress table and `pulsetrace predict` count a window as unsure
    beat_weight: 1.0  # of the extra tasks (each beat's type and interval), where the cohort knows its beats

# Someone else's trained models, each as `name: {file: vendor/model.onnx}`; see docs/adding-a-model.md.
# file: an ONNX file, or the file or folder that holds the code and weights behind `function`.
# function: optional; an import path such as vendor.model:predict.
# trained_on: optional; what tables say that it was trained on. `title`, `licence` and `max_uncertainty` are optional too.
# logits: optional; true if it gives logits instead of probabilities.
# inverted: optional; true if it learned from signal in which a pulse points down.
# af_output: optional; the ONNX output that holds the probability of AF, where the file does not say.
# af_class: optional; the class that means AF, or its column counted from 0, where the model does not say.
# seconds: optional; with `fs_hz`, it is given so much unfiltered signal at that rate, in place of each prepared window.
foreign: {}

predict:
  draws: 15  # of a Bayesian network's activations
  exact: false  # true: Monte Carlo through every layer; false: propagate moments through BayesBeat's first five
  train_set_of: [bayesbeat]  # models that also predict their training windows, for Table 3
  seed: 0

# Shashikumar's Table I: five experiments, one decision for each subject, over the train and validation subjects.
cross_validate:
  folds: 3  # of subjects; 0 leaves one out at a time
  spectrum_size: 64  # this key and those below are explained under `train`
  epochs: 6
  batch_size: 16
  learning_rate: 0.003
  schedule: one_cycle
  precision: bfloat16
  seed: 0

# DeepBeat's Table S2 and its comparison with a Savitzky-Golay filter.
denoise:
  noise_signals: 500  # of pure noise
  seed: 0

# Saliency, feature maps and embeddings.
explain:
  models: [bayesbeat, deepbeat, resnext, wavelet_cnn]  # entries of `train`
  points: 1500  # test windows in each t-SNE or UMAP plot
  umap: true  # false, or no umap-learn installed: t-SNE takes its place, and the figure says so
  seed: 0

tables:
  main_model: bayesbeat  # the model of Table 3 and Figure 4, which the others are compared with; published weights may be it
  test_thresholds: [0.05]  # uncertainty thresholds in Table 4; a model with no max_uncertainty abstains above the first
  external_thresholds: [0.1, 0.05, 0.01]  # and in Table 5
  specificity: null  # such as 0.99: each model gets the threshold that gives it on the validation subjects; null for 0.5
  subject_af_burden: 0.1  # a subject is called AF from this share of AF among their decided windows
  subgroups: []  # such as [sex, device]: further columns of a manifest, or pulse_rate, motion or quality; docs/subgroups.md
  resamples: 1000  # of subjects, for the 95% intervals
  seed: 0

figures:
  threshold: 0.05  # the uncertainty threshold that figures mark
  dpi: 130  # of the PNG files
  formats: [pdf]  # pdf, svg, both or none: beside the PNG, for the figures that a paper would print

# Read by `pulsetrace run` and `pulsetrace schedule`, not by any stage.
flow:
  dask_address: null  # such as tcp://127.0.0.1:8786, to run stages on a Dask cluster with a shared file system
  download_retries: 2  # times that a failed download stage is run again
  retry_delay_s: 5  # before each
  watch_metric: table5.bayesbeat.all.auc  # a key of reports/metrics.json; null for none
  tolerance: 0.02  # a scheduled run fails if that metric falls by more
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

# `pulsetrace profile NAME --only MODEL` keeps here what it takes out above, and `pulsetrace profile NAME` puts it back.
left_out: {}
