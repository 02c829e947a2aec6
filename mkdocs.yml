site_name: jaxheston
site_description: American options under the Heston model, in pure JAX
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
nav:
  - Start here: index.md
  - Tutorial: tutorial.ipynb
  - Pricing:
      - Prices: pricing.md
      - Greeks: greeks.md
      - Barriers: barriers.md
      - Paths: paths.md
      - Models: models.md
      - Accuracy and limits: accuracy.md
      - Working with JAX: jax.md
      - From QuantLib: from-quantlib.md
  - Fitting:
      - Calibration: calibration.md
      - Quote files: quote-files.md
      - The risk of a book: risk.md
      - Files of positions: books.md
      - From day to day: daily.md
  - Reference:
      - jaxheston: reference/jaxheston.md
      - calibration: reference/calibration.md
  - Background:
      - The method: method.md
      - Performance: performance.md
      - Architecture: architecture.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocs-jupyter: {include_source: true, cache: false}
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            heading_level: 3
            merge_init_into_class: true
            line_length: 70
