# Zensical's settings. `python docs/_site/build.py` gathers the pages and builds the site.
site_name: stmort
site_description: Model and forecast mortality across regions, ages and years
docs_dir: build/pages
site_dir: build/site
use_directory_urls: false  # so that the site also opens from a folder
strict: true

theme:
  variant: classic
  font: false
  palette: {primary: blue grey, accent: teal}
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]
extra_css: [_site/site.css]

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., kernels]
          options:
            docstring_style: numpy
            # The tests compare docstrings with signatures, which this cannot see for a NamedTuple.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            heading_level: 2
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            line_length: 90

nav:
  - Start:
      - index.md
      - first-forecast.md
      - tutorials/analyst.md
      - tutorials/actuary.md
      - tutorials/statistician.md
      - command.md
      - limits.md
      - upgrading.md
  - Data:
      - data.md
      - geography.md
      - checks.md
  - Jobs:
      - estimates.md
      - excess.md
      - life-tables.md
      - inequality.md
      - pricing.md
      - groups.md
      - causes.md
      - draws.md
      - steering.md
      - backtests.md
      - plots-and-reports.md
      - saved-fits.md
  - Models:
      - latent-models.md
      - rivals.md
      - trend.md
      - laws.md
      - relational.md
      - laplace.md
      - from-tmb.md
  - Methods:
      - methods.md
      - methods/groups-and-causes.md
      - methods/life-tables.md
      - methods/measures.md
      - methods/rivals.md
      - methods/trend.md
      - methods/curves.md
      - benchmarks.md
      - laplace-benchmarks.md
  - Inside:
      - architecture.md
      - engine.md
  - Reference:
      - reference/data.md
      - reference/regional.md
      - reference/parts.md
      - reference/likelihoods.md
      - reference/rivals.md
      - reference/trend.md
      - reference/curves.md
      - reference/fits.md
      - reference/measures.md
      - reference/pricing.md
      - reference/backtests.md
      - reference/laplace.md
      - reference/plots.md
      - reference/commands.md
