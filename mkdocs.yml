site_name: dpchisq
site_description: Differentially private chi-squared tests for Python and R
use_directory_urls: false
theme:
  name: material
  font: false
  palette: {primary: blue grey}
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocs-jupyter: {include: ["*.ipynb"], include_requirejs: false}
  - mkdocstrings:
      handlers:
        python:
          paths: [python, R-bridge]
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warnings: false}
            docstring_section_style: list
            merge_init_into_class: true
            separate_signature: true
            show_source: false
            show_bases: false
            show_root_heading: true
            show_signature_annotations: false
            filters: public
nav:
  - Start here:
      - index.md
      - tutorial.md
      - choosing.md
      - Notebooks:
          - notebooks/my-records.ipynb
          - notebooks/published-table.ipynb
          - notebooks/simulation.ipynb
  - How to:
      - estimates.md
      - models.md
      - surveys.md
      - weights.md
      - budgets.md
      - statistic-alone.md
      - noised-elsewhere.md
      - published-files.md
      - designs.md
      - combining.md
      - many-tables.md
      - planning.md
      - bench.md
      - quadratic-forms.md
      - compquadform.md
  - Background:
      - privacy.md
      - method.md
      - checks.md
      - performance.md
      - experiments.md
      - rivals.md
  - Reference:
      - api.md
      - reference.md
      - command-line.md
      - r.md
      - file-format.md
      - architecture.md
