# Eight Swiss stations from MeteoSwiss open data, with two climate indices. Quick; needs no ERA5.
catalog: catalog.yaml
stations:
  source: meteoswiss
  parameters: &network
    stations: [ALT, BAS, BER, CHU, DAV, GVE, LUG, SIO]
  period: [1981-01-01, 2020-12-31]  # end with `latest` for a scheduled run
  threshold: {quantile: 0.98}
covariates:
  temperature: {source: meteoswiss, parameters: *network, variable: tre200d0}
  nao: {source: nao}
  enso_3: {source: oni, lag: 90D}
model:
  preset: regional
  regimes: [1, 2, 3]
  max_switches: [2, 5, 10]
  restarts: 30
