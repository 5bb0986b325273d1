"""The enhancer's parameters: their rules, groups and presets."""
