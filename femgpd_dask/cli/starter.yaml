# A femgpd job. Only stations.source is required. Relative paths start at this file.
# `femgpd check` tests the job without fitting, and `femgpd run` runs it.

# catalog: catalog.yaml              # an Intake catalog, whose entries can be named as sources

stations:
  source: rain.csv                   # a path, glob, URL or catalog entry: CSV, NetCDF, Zarr, ...
  # variable: pr                     # needed if the source holds several
  # units: mm                        # needed if the source does not say, and is not in mm
  # metadata: stations.csv           # a station list with latitude and longitude
  # include: [A, B]                  # default: all stations
  # period: [1981-01-01, latest]     # default: the whole record
  # months: [6, 7, 8]                # default: all months
  threshold: {quantile: 0.98}        # or {value: 20}, in mm
  # decluster: 2                     # keep one peak of each storm; days between storms

# Instead of stations, a ready table of station, time, excess and covariates:
# events: {source: events.csv, stations: stations.csv}

covariates:                          # optional; the season is already part of the model
  # nao: {source: nao.csv}                          # one series for all stations
  # enso: {source: oni.ascii.txt, lag: 90D}
  # humidity: {source: rain.nc, variable: hurs}     # one series for each station
  # height: {station: elevation}                    # constant at a station
  # cape: {source: era5.zarr, variable: cape}       # a grid, sampled at each station

model:
  preset: regional                   # station effects, a season and rounding; or paper
  # scale: [nao]                     # covariates of the scale; default: all
  # shape: [nao]                     # covariates of the shape; default: none
  sharing: auto                      # near stations share regimes: none, a weight, all or auto
  # switching: [nao]                 # covariates of the chance of each regime
  regimes: [1, 2, 3]                 # the numbers of regimes to compare
  max_switches: [2, 5, 10, 20]       # bounds on switches, for each station and regime
  restarts: 50                       # random starts for each pair of the two
  criterion: cv                      # or aicc, aic, bic, which tend to find too many regimes
  seed: 0

uncertainty:
  bootstrap: 200                     # replicates for intervals; 0 turns them off
  permutations: 99                   # for the tests of switching; 0 turns them off

# synchronization: false             # skip event synchronization

# composites:                        # mean fields on each regime's days
#   box: [-10, 35, 25, 60]           # west, south, east, north
#   fields:
#     slp: {source: era5.zarr, variable: msl}
#     ivt: {source: era5.zarr, derive: ivt}

return_periods: [2, 5, 10, 20, 50, 100]

# sites: {source: elevation.nc}      # levels on a grid, or at a list of places
# scenarios:                         # levels with covariates held at these values
#   positive: {nao: 1.0}
# durations: [1D, 3D, 5D]            # levels for longer storms
# alerts: {return_period: 10}        # list new events that are at least this rare

# cluster: {address: "tcp://scheduler:8786"}        # default: worker processes on this machine

output: results                      # a folder or any fsspec URL, such as s3://bucket/study
