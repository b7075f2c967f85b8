# The size of each download in MB, and for a cohort its subjects, its windows and the MB of its window store.
# `distinct` counts the windows that do not overlap, where some do. `finished` windows are only copied, not filtered.
perform_af: {download_mb: 29, subjects: 35, windows: 1679, store_mb: 27}
liu2022: {download_mb: 66, subjects: 26, windows: 626, store_mb: 10}
stress_predict: {download_mb: 24, subjects: 18, windows: 2363, store_mb: 23}
challenge2015: {download_mb: 95, subjects: 170, windows: 1848, store_mb: 53}
ltafdb: {download_mb: 19}
afdb: {download_mb: 3}
mitdb: {download_mb: 1}
svdb: {download_mb: 1}
nsrdb: {download_mb: 5}
wearable: {download_mb: 73}
bayesbeat_published: {download_mb: 1}
deepbeat_published: {download_mb: 2}
densenet_published: {download_mb: 3}

# These two have not been fetched. The counts are from Das et al. 2022. Stanford's MB follow from its counts and
# its layout, and those of MIMIC-III are a rough guess.
stanford: {download_mb: 21400, subjects: 175, windows: 3340333, distinct: 155044, store_mb: 12000, finished: true}
mimic3: {download_mb: 4000, subjects: 35, windows: 125629, store_mb: 2000}
