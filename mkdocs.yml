site_name: stmort
site_description: Model and forecast mortality across regions, ages and years
site_dir: build/site
use_directory_urls: false  # so that the site also opens from a folder
strict: true

theme:
  name: material
  font: false
  palette: {primary: blue grey, accent: teal}
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]
extra_css: [_site/site.css]
exclude_docs: |
  _site/*.py
  __pycache__
hooks: [docs/_site/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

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
  - Models:
      - latent-models.md
      - groups.md
      - causes.md
      - methods.md
      - rivals.md
      - trend.md
      - laws.md
      - relational.md
      - laplace.md
      - laplace-benchmarks.md
      - from-tmb.md
  - Results:
      - estimates.md
      - draws.md
      - steering.md
      - life-tables.md
      - pricing.md
      - inequality.md
      - excess.md
      - checks.md
      - backtests.md
      - plots-and-reports.md
      - saved-fits.md
  - Inside:
      - engine.md
      - benchmarks.md
      - architecture.md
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
