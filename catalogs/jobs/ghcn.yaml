# A template for GHCN-Daily stations anywhere in the world. Put in your own ids.
#
# The ids are in https://www.ncei.noaa.gov/pub/data/ghcn/daily/ghcnd-stations.txt
# `ghcn` needs the s3 extra; `source: ghcn_dly` reads the same data over HTTPS.
catalog: catalog.yaml
stations:
  source: ghcn
  parameters:
    stations: [USC00050263, USC00050454, USW00093058]   # three gauges in Colorado
  period: [1991-01-01, 2020-12-31]
  # months: [4, 5, 6, 7, 8, 9, 10]
  threshold: {quantile: 0.98}
covariates:
  enso_3: {source: oni, lag: 90D}
model:
  preset: regional
  regimes: [1, 2]
  max_switches: [2, 5, 10]
  restarts: 30
