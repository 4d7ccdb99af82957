# Open data for femgpd. A job sets an entry's parameters beside its `source`:
#
#   stations: {source: meteoswiss, parameters: {stations: [LUG, GVE]}}
#
# `root` points an entry at a mirror or a local copy. Mind each entry's licence and credit.
# The entries are tested against local servers in the providers' layouts. None has been opened live.
sources:
  meteoswiss:
    description: MeteoSwiss automatic stations, daily. Rain is rre150d0 (06 to 06 UTC) or rka150d0 (00 to 00).
    driver: femgpd_dask.sources.drivers.MeteoSwiss
    parameters:
      stations: &stations {description: Station ids, type: list, default: []}
      root: {description: Folder or URL, type: str, default: "https://data.geo.admin.ch"}
    args:
      stations: "{{ stations }}"
      urlpath:
        - "{{ root }}/ch.meteoschweiz.ogd-smn/{station_lower}/ogd-smn_{station_lower}_d_historical.csv"
        - "{{ root }}/ch.meteoschweiz.ogd-smn/{station_lower}/ogd-smn_{station_lower}_d_recent.csv"
      station_list: "{{ root }}/ch.meteoschweiz.ogd-smn/ogd-smn_meta_stations.csv"
    metadata: &meteoswiss
      licence: CC BY 4.0
      credit: "Source: MeteoSwiss"

  meteoswiss_nbcn:
    description: The older daily files of the Swiss climate network NBCN.
    driver: femgpd_dask.sources.drivers.MeteoSwiss
    parameters:
      stations: *stations
      root: {description: Folder or URL, type: str, default: "https://data.geo.admin.ch"}
    args:
      stations: "{{ stations }}"
      urlpath:
        - "{{ root }}/ch.meteoschweiz.klima/nbcn-tageswerte/nbcn-daily_{station}_previous.csv"
        - "{{ root }}/ch.meteoschweiz.klima/nbcn-tageswerte/nbcn-daily_{station}_current.csv"
      station_list: "{{ root }}/ch.meteoschweiz.ogd-smn/ogd-smn_meta_stations.csv"
    metadata: *meteoswiss

  ghcn:
    description: GHCN-Daily by station, from NOAA's public bucket. Needs the s3 extra.
    driver: femgpd_dask.sources.drivers.GHCN
    parameters:
      stations: *stations
      root: {description: Folder or URL, type: str, default: "s3://noaa-ghcn-pds"}
    args:
      stations: "{{ stations }}"
      urlpath: "{{ root }}/csv/by_station/{station}.csv"
      station_list: "{{ root }}/ghcnd-stations.txt"
      storage_options: {anon: true}
    metadata: &ghcn
      licence: Open NOAA data; some countries' records may not be used commercially
      credit: NOAA National Centers for Environmental Information, GHCN-Daily (Menne et al. 2012)

  ghcn_dly:
    description: GHCN-Daily as .dly files, over HTTPS.
    driver: femgpd_dask.sources.drivers.GHCN
    parameters:
      stations: *stations
      root: {description: Folder or URL, type: str, default: "https://www.ncei.noaa.gov"}
    args:
      stations: "{{ stations }}"
      urlpath: "{{ root }}/pub/data/ghcn/daily/all/{station}.dly"
      station_list: "{{ root }}/pub/data/ghcn/daily/ghcnd-stations.txt"
    metadata: *ghcn

  ecad:
    description: ECA&D files that you have downloaded from www.ecad.eu and unpacked.
    driver: femgpd_dask.sources.drivers.ECAD
    parameters:
      root: {description: The folder with stations.txt, type: str, default: ecad}
    args:
      urlpath: "{{ root }}/*_STAID*.txt"
      station_list: "{{ root }}/stations.txt"
    metadata:
      licence: Non-commercial research and education
      credit: European Climate Assessment & Dataset (Klein Tank et al. 2002)

  dwd:
    description: DWD climate stations, daily, the checked historical part. Ids have five digits, in quotes.
    driver: femgpd_dask.sources.drivers.DWD
    parameters:
      stations: *stations
      root: {description: Folder or URL, type: str, default: "https://opendata.dwd.de"}
    args:
      stations: "{{ stations }}"
      urlpath: "{{ root }}/climate_environment/CDC/observations_germany/climate/daily/kl/historical/tageswerte_KL_{station}_*_hist.zip"
      station_list: "{{ root }}/climate_environment/CDC/observations_germany/climate/daily/kl/historical/KL_Tageswerte_Beschreibung_Stationen.txt"
    metadata:
      licence: CC BY 4.0
      credit: "Source: Deutscher Wetterdienst"

  nao:
    description: North Atlantic Oscillation, daily, from 1950.
    driver: femgpd_dask.sources.drivers.CPC
    parameters: &cpc_root
      root: {description: Folder or URL, type: str, default: "https://ftp.cpc.ncep.noaa.gov"}
    args:
      urlpath: "{{ root }}/cwlinks/norm.daily.nao.cdas.z500.19500101_current.csv"
    metadata: &cpc
      licence: Public domain in the United States
      credit: NOAA Climate Prediction Center

  ao:
    description: Arctic Oscillation, daily, from 1950.
    driver: femgpd_dask.sources.drivers.CPC
    parameters: *cpc_root
    args:
      urlpath: "{{ root }}/cwlinks/norm.daily.ao.cdas.z1000.19500101_current.csv"
    metadata: *cpc

  oni:
    description: Oceanic Nino Index, monthly, a centred mean of three months. Its history gets revised.
    driver: femgpd_dask.sources.drivers.ONI
    parameters:
      root: {description: Folder or URL, type: str, default: "https://www.cpc.ncep.noaa.gov"}
    args:
      urlpath: "{{ root }}/data/indices/oni.ascii.txt"
    metadata: *cpc

  nino34:
    description: Nino 3.4 sea surface temperature anomaly, monthly.
    driver: femgpd_dask.sources.drivers.PSL
    parameters:
      root: {description: Folder or URL, type: str, default: "https://psl.noaa.gov"}
    args:
      urlpath: "{{ root }}/data/correlation/nina34.anom.data"
    metadata:
      licence: Public domain in the United States
      credit: NOAA Physical Sciences Laboratory

  tsi:
    description: Total solar irradiance, daily, from the NASA NOAA LASP model.
    driver: femgpd_dask.sources.drivers.LASP
    parameters:
      root: {description: Folder or URL, type: str, default: "https://lasp.colorado.edu"}
    args:
      urlpath: "{{ root }}/lisird/latis/dap/nnl_tsi_P1D.csv"
    metadata:
      licence: Open; see the terms of LISIRD
      credit: LASP Interactive Solar Irradiance Datacenter (LISIRD)

  era5:
    description: >-
      ARCO ERA5: hourly, 0.25 degrees, 37 levels. A chunk is one hour of the globe, 154 MB for a
      variable on levels. Run `femgpd check` first. Needs the gcs extra.
    driver: femgpd_dask.sources.drivers.Zarr
    parameters:
      root: {description: Folder or URL, type: str, default: "gs://gcp-public-data-arco-era5"}
    args:
      urlpath: "{{ root }}/ar/full_37-1h-0p25deg-chunk-1.zarr-v3"
      storage_options: {token: anon}
    metadata:
      licence: &copernicus CC BY 4.0
      credit: Copernicus Climate Change Service (Hersbach et al. 2020); ARCO-ERA5 by Google Research

  era5_6h:
    description: ERA5 from WeatherBench 2, 1959 to 2022. Six-hourly, 0.25 degrees, 13 levels, no CAPE.
    driver: femgpd_dask.sources.drivers.Zarr
    parameters: &weatherbench_root
      root: {description: Folder or URL, type: str, default: "gs://weatherbench2"}
    args:
      urlpath: "{{ root }}/datasets/era5/1959-2023_01_10-wb13-6h-1440x721_with_derived_variables.zarr"
      storage_options: {token: anon}
    metadata: &weatherbench
      licence: *copernicus
      credit: Copernicus Climate Change Service (Hersbach et al. 2020); WeatherBench 2 (Rasp et al. 2024)

  era5_coarse:
    description: ERA5 from WeatherBench 2 at 1.5 degrees, six-hourly. The cheapest to read.
    driver: femgpd_dask.sources.drivers.Zarr
    parameters: *weatherbench_root
    args:
      urlpath: "{{ root }}/datasets/era5/1959-2023_01_10-6h-240x121_equiangular_with_poles_conservative.zarr"
      storage_options: {token: anon}
    metadata: *weatherbench
