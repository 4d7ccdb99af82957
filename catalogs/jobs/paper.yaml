# The paper's study from open data: 17 Swiss stations, its covariates and grid, ERA5 for Lugano.
#
# The composites read more than 100 GB of ERA5 and need the gcs extra. `femgpd check` gives the
# figure; remove `composites` to do without. The paper used ERA-Interim and PMOD's irradiance.
catalog: catalog.yaml
stations:
  source: meteoswiss
  parameters: &network
    stations: [ALT, BAS, BER, CGI, CHU, DAV, FAH, GLA, GUT, GVE, KLO, LUG, NAP, NEU, SCU, SIO, ULR]
  variable: rka150d0                # 00 to 00 UTC, as in the paper
  period: [1981-01-01, 2013-01-01]
  threshold: {quantile: 0.98}
covariates:
  humidity: {source: meteoswiss, parameters: *network, variable: ure200d0}
  tsi: {source: tsi}
  per: {harmonic: sin}
  nao: {source: nao}
  enso_3: {source: oni, lag: 90D}
model:
  shape: [humidity, tsi, per, nao, enso_3]
  regimes: [1, 2, 3]
  max_switches: [10, 20, 30, 40, 50, 60, 70, 80, 90, 100]
  lasso: [0, 0.0001, 0.001, 0.01, 0.1, 1]
  restarts: 600
  criterion: aicc                   # the paper's; it tends to find regimes in noise, and cv does not
uncertainty: {bootstrap: 0, permutations: 0}
composites:
  stations: [LUG]
  box: [-30, 25, 35, 70]
  anomalies: false                  # a climatology reads many times more
  fields:
    upper_pv: {source: era5_6h, derive: upper_pv}
    ivt: {source: era5, derive: ivt}
    cape: {source: era5, variable: cape}
