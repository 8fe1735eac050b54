site_name: epipy
site_description: Fast exact epidemic simulation, with the theory to check it against
site_dir: build/site
strict: true

# This adds the README, the examples and the pages of the API reference, and makes the menu.
hooks: [tools/site_hooks.py]
watch: [README.md, examples]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.indexes]

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}} # as on GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # The installed package is imported, since decorators complete its docstrings.
            force_inspection: true
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 1
            inherited_members: true
            preload_modules: [epicore]
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
