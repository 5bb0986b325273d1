PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PORT ?= 8000
WEB := examples/browser/built

.PHONY: browser demo test lint wheel

demo: $(VENV)/installed
	$(BIN)/keras-rvae demo -o demo

browser: $(VENV)/installed $(WEB)/ort.wasm.min.mjs $(WEB)/mediabunny.min.mjs
	$(BIN)/keras-rvae export -o $(WEB)/live.onnx --force
	$(BIN)/python -m http.server $(PORT) --bind 127.0.0.1 --directory examples/browser

$(WEB)/ort.wasm.min.mjs:
	mkdir -p $(WEB)
	cd $(WEB) && archive=$$(npm pack --silent onnxruntime-web@1.31.1) && \
		tar -xmzf $$archive --strip-components=2 $(addprefix package/dist/,ort-wasm-simd-threaded.mjs ort-wasm-simd-threaded.wasm ort.wasm.min.mjs) && \
		rm $$archive

$(WEB)/mediabunny.min.mjs:
	mkdir -p $(WEB)
	cd $(WEB) && archive=$$(npm pack --silent mediabunny@1.66.7) && \
		tar -xmzf $$archive --strip-components=3 package/dist/bundles/mediabunny.min.mjs && rm $$archive

# Compiling takes most of the time, and one core. A file's tests share what they compile.
test: $(VENV)/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel: $(VENV)/installed-dev
	rm -rf build dist
	$(BIN)/python -m build --wheel

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e ".[dev]"
	touch $@ $(VENV)/installed
