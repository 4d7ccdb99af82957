site_name: femgpd-dask
site_description: Regime-switching Generalized Pareto models of extreme rain over station networks
strict: true
use_directory_urls: false # so that site/ can be read without a server

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - Use my own gauges: how-to/gauges.md
      - Use a grid: how-to/grid.md
      - Choose a design value: how-to/design-value.md
      - Ask about a scenario: how-to/scenario.md
      - Run on a schedule: how-to/schedule.md
  - Explanation:
      - The regional model: regional.md
      - Return levels: levels.md
      - Is a regime real?: selection.md
      - Shared regimes and their drivers: regimes.md
      - The paper's method: method.md
      - The paper's results: paper.md
      - Breaks at single gauges: breaks.md
      - Synchronization and diagnostics: analysis.md
      - Weather composites: composites.md
      - Quality control: quality.md
      - Performance: performance.md
      - Architecture: architecture.md
  - Reference:
      - Python: api.md
      - Commands: commands.md
      - Job file: job.md
      - Sources: sources.md
      - Tables: tables.md
      - Rain values: rain.md
      - Events and covariates: events.md
      - Ingest: ingest.md
      - Result: result.md
      - Report: report.md
      - Operating: operations.md
