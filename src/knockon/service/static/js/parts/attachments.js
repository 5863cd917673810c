// Small files that go with a request, such as a table of shocks.

import { Refusal } from "../api.js";
import { h } from "../dom.js";
import { field } from "./fields.js";
import { button } from "./panels.js";

// A request takes 1 MiB, and Base64 adds a third.
const MOST_BYTES = 700_000;

/** One file for each of `wanted`: [option, title, hint]. `value` resolves to the request's `files`. */
export function attachments(wanted, onChange = () => {}) {
  const inputs = new Map(wanted.map(([option]) => [option, h("input", { type: "file" })]));
  const chosen = () => [...inputs].filter(([, input]) => input.files.length);
  const control = ([option, title, hint]) => {
    const input = inputs.get(option);
    const update = () => {
      clear.hidden = !input.files.length;
      onChange(chosen().map(([name]) => name));
    };
    const clear = button("Remove", () => ((input.value = ""), update(), input.focus()), {
      hidden: true,
      "aria-label": `Remove the file: ${title}`,
    });
    input.addEventListener("change", update);
    return field(title, h("div.joined", input, clear), hint);
  };
  async function value() {
    if (chosen().reduce((sum, [, input]) => sum + input.files[0].size, 0) > MOST_BYTES)
      throw new Refusal("The files may come to 700 kB. Load larger losses as a column instead.");
    const read = async ([option, { files }]) => [option, await encoded(files[0])];
    return Object.fromEntries(await Promise.all(chosen().map(read)));
  }
  return { elements: wanted.map(control), value };
}

async function encoded(file) {
  const bytes = await file.arrayBuffer().catch(() => {
    throw new Refusal(`Changed or moved since you chose it: ${file.name}. Choose it again.`);
  });
  const text = Array.from(new Uint8Array(bytes), (byte) => String.fromCharCode(byte)).join("");
  return { name: file.name, base64: btoa(text) };
}
