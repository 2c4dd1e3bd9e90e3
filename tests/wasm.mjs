// node wasm.mjs PACKAGE FOLDER CODE [STEP]: runs Python code on npm's build of MicroPython, beside
// a copy of a folder's files. STEP is an expression that is then evaluated until it is false.
// These builds collect garbage only between two such calls.
import fs from "fs";
import path from "path";
import { pathToFileURL } from "url";

const [where, folder, code, step] = process.argv.slice(2);
const { loadMicroPython } = await import(pathToFileURL(path.join(where, "micropython.mjs")));
const python = await loadMicroPython({ heapsize: 64 << 20 });
for (const name of fs.readdirSync(folder)) {
  python.FS.writeFile(name, fs.readFileSync(path.join(folder, name)));
}
python.runPython(code);
if (step) {
  do {
    python.runPython(`_goes_on = bool(${step})`);
  } while (python.globals.get("_goes_on"));
}
