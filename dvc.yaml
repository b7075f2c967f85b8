# The one definition of the graph. `make deps` rewrites each stage's .py files from its real imports.
# `meta` tells `pulsetrace run` how many cores a stage can use (0: all) and whether it downloads.

stages:
  check:
    desc: Validate params.yaml, and record the code behind each model.
    cmd: python -m stages.check
    deps: [params.yaml, pulsetrace/detectors, pulsetrace/signal, pulsetrace/simulate, pulsetrace/training]
    outs: [data/plan]

  simulate:
    foreach: ${cohorts.simulated}
    do:
      cmd: python -m stages.simulate ${item}
      deps: [data/plan/valid.json]
      params: ["simulate.${item}"]
      outs: ["data/raw/${item}"]

  prepare_simulated:
    foreach: ${cohorts.simulated}
    do:
      cmd: python -m stages.prepare_simulated ${item}
      deps: ["data/raw/${item}"]
      params: [prepare, "simulate.${item}.stride_s"]
      outs: ["data/windows/${item}"]

  fetch:
    foreach: ${cohorts.fetched}
    do:
      cmd: python -m stages.fetch ${item}
      deps: [data/plan/valid.json]
      params: ["fetch.${item}"]
      outs: ["data/raw/${item}"]
      meta: {downloads: true}

  prepare:
    foreach: ${cohorts.fetched}
    do:
      cmd: python -m stages.prepare ${item}
      deps: ["data/raw/${item}"]
      params: [prepare, ingest]
      outs: ["data/windows/${item}"]

  prepare_own:
    foreach: ${cohorts.own}
    do:
      cmd: python -m stages.prepare_own ${key}
      deps: [data/plan/valid.json, "${item.manifest}", "${item.folder}"]
      params: [prepare, "cohorts.own.${key}"]
      outs: ["data/windows/${key}"]

  stress:
    desc: Simulate each rhythm at each noise level.
    cmd: python -m stages.stress
    deps: [data/plan/valid.json]
    params: [stress]
    outs: [data/stress]

  split:
    cmd: python -m stages.split
    deps: ["data/windows/${cohorts.train}"]
    params: [split, cohorts.train]
    outs: [data/split]

  select:
    desc: List the windows of each evaluated set, and check that none was trained on.
    cmd: python -m stages.select
    deps: [data/split, data/windows, data/stress]
    params: [cohorts]
    outs: [data/sets]

  simulate_pretraining:
    cmd: python -m stages.simulate_pretraining
    deps: [data/plan/valid.json]
    params: [simulate_pretraining]
    outs: [data/pretraining]

  pretrain:
    cmd: ${launcher} -m stages.pretrain
    deps: [data/pretraining]
    params: [pretrain, launcher]
    outs: [models/cdae]
    plots:
      - reports/curves/cdae.csv: {x: epoch, y: validation_loss}
    meta: {cores: "${pretrain.threads}"}

  # data/plan/MODEL.json holds the hashes of the detector's own imports, which differ from model to model.
  # data/split holds the digest of the windows it indexes.
  train:
    foreach: ${train}
    do:
      cmd: ${launcher} -m stages.train ${key}
      deps: ["data/plan/${key}.json", "${item.needs[0]}", "${item.needs[-1]}", "pulsetrace/detectors/${item.detector}.py"]
      params: ["train.${key}", launcher]
      outs: ["models/${key}"]
      plots:
        - reports/curves/${key}.csv: {x: epoch, y: validation_auc}
      meta: {cores: "${item.threads}"}

  predict:
    foreach: ${train}
    do:
      cmd: python -m stages.predict ${key}
      deps: ["models/${key}", "data/plan/${key}.json", data/sets]
      params: [predict]
      outs: ["data/predictions/${key}"]
      meta: {cores: 0}

  fetch_weights:
    foreach: ${published}
    do:
      cmd: python -m stages.fetch_weights ${item}
      deps: [data/plan/valid.json]
      outs: ["data/raw/${item}"]
      meta: {downloads: true}

  import_weights:
    foreach: ${published}
    do:
      cmd: python -m stages.import_weights ${item}
      deps: ["data/raw/${item}"]
      outs: ["models/${item}"]

  predict_published:
    foreach: ${published}
    do:
      cmd: python -m stages.predict ${item}
      deps: ["models/${item}", "data/plan/${item}.json", data/sets]
      params: [predict]
      outs: ["data/predictions/${item}"]
      meta: {cores: 0}

  predict_shipped:
    desc: The pulsenet weights that come with the package.
    cmd: python -m stages.predict pulsenet_shipped
    deps: [pulsetrace/weights/pulsenet, data/plan/pulsenet_shipped.json, data/sets]
    params: [predict]
    outs: [data/predictions/pulsenet_shipped]

  cross_validate:
    cmd: python -m stages.cross_validate
    deps: [data/split]
    params: [cross_validate]
    outs: [data/experiments/cross_validation]

  denoise:
    cmd: python -m stages.denoise
    deps: [models/cdae, data/pretraining, data/split]
    params: [denoise]
    outs: [data/experiments/denoising]

  explain:
    foreach: ${explain.models}
    do:
      cmd: python -m stages.explain ${item}
      deps: ["models/${item}", "data/plan/${item}.json", data/sets]
      params: [explain.points, explain.umap, explain.seed]
      outs: ["data/experiments/explain_${item}"]

  tables:
    cmd: python -m stages.tables
    deps:
      - data/plan/models.json
      - data/predictions
      - data/split
      - data/experiments/cross_validation
      - data/experiments/denoising
    params: [tables]
    outs: [reports/tables]
    metrics: [reports/metrics.json]

  figures:
    cmd: python -m stages.figures
    deps: [data/plan/models.json, data/predictions, data/experiments]
    params: [figures, tables.main_model, explain.models]
    outs: [reports/figures, reports/plots]

  report:
    cmd: python -m stages.report
    deps: [reports/tables, reports/figures, data/predictions, data/sets, data/plan/models.json, params.yaml]
    outs: [reports/index.html]

plots:
  - coverage_validation:
      x: threshold
      y: {reports/plots/threshold_validation.csv: [f1, auc, mcc, coverage_share]}
      title: Metrics and coverage against the uncertainty threshold, validation subjects
  - coverage_test:
      x: threshold
      y: {reports/plots/threshold_test.csv: [f1, auc, mcc, coverage_share]}
      title: Metrics and coverage against the uncertainty threshold, test subjects
  - coverage_external:
      x: threshold
      y: {reports/plots/threshold_external.csv: [f1, auc, mcc, coverage_share]}
      title: Metrics and coverage against the uncertainty threshold, external cohort
