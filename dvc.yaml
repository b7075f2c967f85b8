# The pipeline's stages. Both `dvc repro` and `pulsetrace run` follow this file; docs/architecture.md explains it.
#
# `check` writes data/plan/code/SCRIPT.json for each script in stages/: a fingerprint of all the code that it imports.
# A stage depends on that file instead of on source files, so editing a comment or unrelated code does not rerun it.
# `meta` tells `pulsetrace run` how many cores a stage can use (0: all), whether it downloads, and whether it may use
# a GPU. `gpu` is true, or the name of a detector, in which case the stage may use one if that detector is a network.
# A stage that loops over one of `parts` in params.yaml runs once, or not at all if that part is switched off.

vars: [restricted: &restricted {push: false}]  # keeps such outputs out of `dvc push`; docs/sharing.md explains

stages:
  check:
    desc: Validate params.yaml, and fingerprint the code behind each stage.
    cmd: python -m stages.check
    deps: [params.yaml, pulsetrace, stages]
    outs:
      - data/plan
      - data/tuning/cohorts.json  # makes sure that data/tuning exists, since `select` depends on that folder
      - reports/intake/cohorts.json  # makes sure that reports/intake exists, for `report`
      # This makes sure that data/experiments exists, for `figures`. `persist` stops DVC from restoring this stage from
      # its run cache, because the stage must really run to delete the outputs of stages that were removed.
      - data/experiments/planned.json: {persist: true}

  # Simulate or download the raw data, and cut it into windows.

  simulate:
    foreach: ${cohorts.simulated}
    do:
      cmd: python -m stages.simulate ${item}
      deps: [data/plan/code/simulate.json]
      params: ["simulate.${item}"]
      outs: ["data/raw/${item}"]

  prepare_simulated:
    foreach: ${cohorts.simulated}
    do:
      cmd: python -m stages.prepare_simulated ${item}
      deps: [data/plan/code/prepare_simulated.json, "data/raw/${item}"]
      params: [prepare, "simulate.${item}.stride_s"]
      outs: ["data/windows/${item}"]

  fetch:
    foreach: ${cohorts.fetched}
    do:
      cmd: python -m stages.fetch ${item}
      deps: ["data/plan/code/fetch@${item}.json"]
      params: ["fetch.${item}"]
      outs: ["data/raw/${item}": *restricted]
      meta: {downloads: true}

  prepare:
    foreach: ${cohorts.fetched}
    do:
      cmd: python -m stages.prepare ${item}
      deps: ["data/plan/code/prepare@${item}.json", "data/raw/${item}"]
      params: [prepare, ingest]
      outs: ["data/windows/${item}": *restricted]

  fetch_ingredient:
    foreach: ${cohorts.ingredients}
    do:
      cmd: python -m stages.fetch ${item}
      deps: ["data/plan/code/fetch@${item}.json"]
      params: ["fetch.${item}"]
      outs: ["data/raw/${item}"]
      meta: {downloads: true}

  compose:
    foreach: ${cohorts.hybrid}
    do:
      cmd: python -m stages.compose ${item}
      deps:
        - data/plan/code/compose.json
        - data/raw/ltafdb  # one line for each of cohorts.ingredients, since DVC cannot expand a list here
        - data/raw/afdb
        - data/raw/mitdb
        - data/raw/svdb
        - data/raw/nsrdb
        - data/raw/wearable
      params: ["hybrid.${item}", prepare, cohorts.ingredients]
      outs: ["data/windows/${item}"]
      meta: {cores: 0}

  prepare_own:
    foreach: ${cohorts.own}
    do:
      cmd: python -m stages.prepare_own ${key}
      deps:
        - data/plan/code/prepare_own.json
        # This changes when other cohorts list other spans of the same files. A window's context stops at those spans.
        - data/plan/neighbours/${key}.json
        - ${item.manifest}
        - ${item.folder}
      params: [prepare, "cohorts.own.${key}"]
      outs: ["data/windows/${key}"]

  intake:  # no model depends on this stage; DVC runs it before training because it is listed above `split`
    foreach: ${cohorts.own}
    do:
      cmd: python -m stages.intake ${key}
      deps: [data/plan/code/intake.json, "data/windows/${key}"]
      params: ["cohorts.own.${key}"]
      outs: ["reports/intake/${key}.csv", "reports/intake/${key}", "splits/admitted/${key}.json": {cache: false, persist: true}]

  stress:
    foreach: ${parts.stress.stages}
    do:
      desc: Simulate each rhythm at each noise level.
      cmd: python -m stages.stress
      deps: [data/plan/code/stress.json]
      params: [stress]
      outs: [data/stress]

  # Split the subjects for training and testing. Git tracks splits/, so a subject stays in the same set on later runs.

  split:
    foreach: ${parts.split.stages}
    do:
      cmd: python -m stages.split
      deps: [data/plan/code/split.json, "data/windows/${cohorts.train}"]
      params: [split, cohorts.train]
      outs:
        - data/split
        - splits/train.json: {cache: false, persist: true}

  split_tuning:
    foreach: ${cohorts.tuning}
    do:
      cmd: python -m stages.split_tuning ${key}
      deps: [data/plan/code/split_tuning.json, "data/windows/${key}"]
      params: ["cohorts.tuning.${key}", split.folds]
      outs:
        - data/tuning/${key}
        - splits/tuning_${key}.json: {cache: false, persist: true}

  select:
    desc: List the windows of each evaluated set, and check that no model learns from their people.
    cmd: python -m stages.select
    deps: [data/plan/code/select.json, data/tuning, data/windows, "${parts.split.output}", "${parts.stress.output}"]
    params: [cohorts, parts.stress]
    outs: [data/sets]

  # Train the models. A split records the checksum of its windows, so depending on the split covers the windows too.

  simulate_pretraining:
    foreach: ${parts.autoencoder.stages}
    do:
      cmd: python -m stages.simulate_pretraining
      deps: [data/plan/code/simulate_pretraining.json]
      params: [simulate_pretraining]
      outs: [data/pretraining]

  pretrain:
    foreach: ${parts.autoencoder.stages}
    do:
      cmd: python -m stages.pretrain
      deps: [data/plan/code/pretrain.json, data/pretraining]
      params: [pretrain]
      outs: [models/cdae]
      plots:
        - reports/curves/cdae.csv: {x: epoch, y: validation_loss}
      meta: {cores: "${pretrain.threads}", gpu: true, launcher: "${launcher}"}

  train:
    foreach: ${train}
    do:
      cmd: python -m stages.train ${key}
      deps: ["data/plan/code/train@${key}.json", "${item.needs[0]}", "${item.needs[-1]}"]
      params: ["train.${key}"]
      outs: ["data/trained/${key}"]
      plots:
        - reports/curves/${key}.csv: {x: epoch, y: validation_auc}
      meta: {cores: "${item.threads}", gpu: "${item.detector}", launcher: "${launcher}"}

  # Save each model as one folder, with its decision thresholds and episode rule. Choosing those again retrains nothing.

  finish:
    foreach: ${train}
    do:
      cmd: python -m stages.finish ${key}
      deps: ["data/plan/code/finish@${key}.json", "data/trained/${key}", "${parts.split.output}"]
      params: [prepare, cohorts.train, predict, tables.specificity, tables.test_thresholds]
      outs: ["models/${key}"]
      meta: {cores: 0, gpu: "${item.detector}"}

  finish_shipped:
    foreach: ${parts.shipped.stages}
    do:
      desc: The pulsenet weights that come with the package.
      cmd: python -m stages.finish pulsenet_shipped
      deps: [data/plan/code/finish@pulsenet_shipped.json, pulsetrace/weights/pulsenet, "${parts.split.output}"]
      params: [prepare, cohorts.train, predict, tables.specificity, tables.test_thresholds]
      outs: [models/pulsenet_shipped]
      meta: {gpu: true}

  fetch_weights:
    foreach: ${published}
    do:
      cmd: python -m stages.fetch_weights ${item}
      deps: [data/plan/code/fetch_weights.json]
      outs: ["data/raw/${item}": *restricted]
      meta: {downloads: true}

  import_weights:
    foreach: ${published}
    do:
      cmd: python -m stages.import_weights ${item}
      deps: [data/plan/code/import_weights.json, "data/raw/${item}", "${parts.split.output}"]
      params: [prepare, cohorts.train, predict, tables.specificity, tables.test_thresholds]
      outs: ["models/${item}": *restricted]
      meta: {cores: 0, gpu: true}

  import_foreign:
    foreach: ${foreign}
    do:
      cmd: python -m stages.import_foreign ${key}
      deps: ["data/plan/code/import_foreign@${key}.json", "${item.file}", "${parts.split.output}"]
      params: ["foreign.${key}", prepare, cohorts.train, predict, tables.specificity, tables.test_thresholds]
      outs: ["models/${key}"]
      meta: {gpu: true}

  # Predict. Each stage reuses a set's predictions from its last run, unless that set, the model or the code changed.

  predict:
    foreach: ${train}
    do:
      cmd: python -m stages.predict ${key}
      deps: ["data/plan/code/predict@${key}.json", "models/${key}", data/sets]
      params: [predict]
      outs: ["data/predictions/${key}"]
      meta: {cores: 0, gpu: "${item.detector}"}

  predict_published:
    foreach: ${published}
    do:
      cmd: python -m stages.predict ${item}
      deps: ["data/plan/code/predict@${item}.json", "models/${item}", data/sets]
      params: [predict]
      outs: ["data/predictions/${item}"]
      meta: {cores: 0, gpu: true}

  predict_foreign:
    foreach: ${foreign}
    do:
      cmd: python -m stages.predict ${key}
      deps: ["data/plan/code/predict@${key}.json", "models/${key}", data/sets]
      params: [predict]
      outs: ["data/predictions/${key}"]
      meta: {gpu: true}

  predict_shipped:
    foreach: ${parts.shipped.stages}
    do:
      cmd: python -m stages.predict pulsenet_shipped
      deps: [data/plan/code/predict@pulsenet_shipped.json, models/pulsenet_shipped, data/sets]
      params: [predict]
      outs: [data/predictions/pulsenet_shipped]
      meta: {gpu: true}

  # The papers' other experiments.

  check_published:
    foreach: ${published}
    do:
      desc: Score a published model on its authors' own test set, beside their paper's figures.
      cmd: python -m stages.check_published ${item}
      deps: [data/plan/code/check_published.json, "models/${item}", "${parts.split.output}"]
      params: [cohorts.train, predict.draws, predict.exact, predict.seed, tables.resamples, tables.seed]
      outs: ["reports/published/${item}"]
      meta: {cores: 0, gpu: true}

  cross_validate:
    foreach: ${parts.cross_validate.stages}
    do:
      cmd: python -m stages.cross_validate
      deps: [data/plan/code/cross_validate.json, data/split]
      params: [cross_validate]
      outs: [data/experiments/cross_validation]
      meta: {gpu: true}

  denoise:
    foreach: ${parts.denoise.stages}
    do:
      cmd: python -m stages.denoise
      deps: [data/plan/code/denoise.json, models/cdae, data/pretraining, data/split]
      params: [denoise]
      outs: [data/experiments/denoising]
      meta: {gpu: true}

  explain:
    foreach: ${explain.models}
    do:
      cmd: python -m stages.explain ${item}
      deps: ["data/plan/code/explain@${item}.json", "models/${item}/model.json", data/split, data/sets/test.parquet]
      params: [explain.points, explain.umap, explain.seed, predict.exact, predict.draws]
      outs: ["data/experiments/explain_${item}"]
      meta: {gpu: true}

  # Results.

  fit_episodes:
    desc: List every model's episode rule in one folder.
    cmd: python -m stages.fit_episodes
    deps: [data/plan/code/fit_episodes.json, data/plan/models.json, data/predictions]
    outs: [data/episodes]

  describe:
    cmd: python -m stages.describe
    deps: [data/plan/code/describe.json, data/sets, data/tuning, data/windows]
    params: [tables, cohorts.own]
    outs: [data/described]

  tables:
    cmd: python -m stages.tables
    deps:
      - data/plan/code/tables.json
      - data/plan/models.json
      - data/predictions
      - data/described
      - ${parts.split.output}
      - ${parts.cross_validate.output}
      - ${parts.denoise.output}
    params: [tables]
    outs: [reports/tables]
    metrics: [reports/metrics.json]

  figures:
    cmd: python -m stages.figures
    deps: [data/plan/code/figures.json, data/plan/models.json, data/predictions, data/described, data/experiments]
    params: [figures, tables, explain.models]
    outs: [reports/figures, reports/plots]

  report:
    cmd: python -m stages.report
    deps:
      - data/plan/code/report.json
      - data/plan/models.json
      - reports/tables
      - reports/figures
      - reports/intake
      - data/predictions
      - data/sets
      - params.yaml
      - stages/graph.yaml  # a link to this file, which DVC refuses as a dependency under its own name
    outs: [reports/index.html]

artifacts:  # DVC's model registry, in which `pulsetrace accept` marks the run whose model is in use
  model: {path: "models/${tables.main_model}", type: model}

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
