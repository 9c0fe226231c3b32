# `make site` builds this into site/.
site_name: obikmer
site_description: An exact, partitioned k-mer index for metagenomes and genome collections
strict: true
use_directory_urls: false
exclude_docs: tools/
not_in_nav: source/
hooks: [docs/tools/hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: {primary: teal}
  features: [navigation.tabs, navigation.sections, navigation.footer, search.highlight]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 4}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/tools/docstrings.py]
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Guide:
      - Start:
          - guide/tutorial.md
          - guide/equivalents.md
          - guide/upgrading.md
      - Tasks:
          - guide/building.md
          - guide/queries.md
          - guide/profiles.md
          - guide/serving.md
          - guide/screening.md
          - guide/distances.md
          - guide/matrices.md
          - guide/pangenome.md
          - guide/association.md
          - guide/assemblies.md
          - guide/growing.md
          - guide/python.md
          - guide/pipelines.md
      - At scale:
          - guide/progress.md
          - guide/remote.md
          - guide/cluster.md
          - guide/slurm.md
          - guide/kubernetes.md
          - guide/capacity.md
  - Reference:
      - Interface:
          - reference/commands.md
          - reference/conventions.md
          - reference/python.md
      - Inputs and results:
          - reference/inputs.md
          - reference/samples.md
          - reference/entropy.md
          - reference/queries.md
          - reference/profiles.md
          - reference/distances.md
          - reference/servers.md
      - Limits and speed:
          - reference/limits.md
          - reference/benchmarks.md
      - Formats:
          - reference/layouts.md
          - reference/storage.md
          - reference/format.md
          - reference/format-dense.md
          - reference/format-mphf.md
  - Development:
      - development/how-it-works.md
      - development/testing.md
