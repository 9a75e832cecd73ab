# build.py copies this and the pages into site/, and builds them there.
site_name: dualproxy
site_description: Check AC power dispatches, and prove how near the global optimum they are
docs_dir: pages
site_dir: html
use_directory_urls: false # so that the pages also open as local files

nav:
  - Home: README.md
  - Installing: docs/install.md
  - Tutorials:
      - docs/tutorials/certify-a-model.md
      - docs/tutorials/explain-infeasibility.md
      - docs/tutorials/dispatch-a-net.md
      - docs/tutorials/reproduce-the-paper.md
  - Using it:
      - docs/commands.md
      - docs/api.md
      - docs/dispatch.md
      - docs/explain.md
      - docs/glossary.md
  - Your data:
      - docs/grids.md
      - docs/tables.md
      - docs/psse.md
      - docs/datasets.md
  - Experiments:
      - docs/results.md
      - docs/workflow.md
      - docs/config.md
      - docs/solvers.md
      - Benchmarks: benchmarks/README.md
  - The method:
      - docs/feasibility.md
      - docs/relaxation.md
      - docs/sdp.md
      - docs/proxies.md
      - docs/closing.md
      - docs/proof.md
  - Inside:
      - CONTRIBUTING.md
      - docs/code.md
      - docs/formats.md

theme:
  font: false # or each page would fetch fonts
  palette: {primary: teal, accent: teal}
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [docs/site/style.css]

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that a repository's web view makes.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../src]
          options:
            extensions: [../docs/site/public_names.py]
            docstring_section_style: list
            filters: ["^(bound|into|save|to_pandas)$"] # the methods that are public
            heading_level: 3
            inherited_members: [save, to_pandas]
            line_length: 80
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true
