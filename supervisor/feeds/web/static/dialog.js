// Dialogues, and the forms in them. One that changes anything asks for a login first, if need be.

import { Refusal, session } from "./api.js";
import { holdFocus, html } from "./dom.js";

const SILENCE = "The daemon did not answer. Look in the journal to see whether this took effect.";

// Returns the element, and a promise of whether it was closed as "done".
export function openDialog(title, content, isWide) {
  const [dialog, giveBackFocus] = [
    html("dialog", { "aria-label": title, class: isWide && "wide" }, content),
    holdFocus(),
  ];
  document.body.append(dialog);
  dialog.showModal();
  const closed = new Promise((resolve) =>
    dialog.addEventListener("close", () => {
      dialog.remove();
      giveBackFocus();
      resolve(dialog.returnValue === "done");
    }),
  );
  return { dialog, closed };
}

// Resolves to whether the form went through. A refusal is shown in the form, which keeps what was typed.
// `submit` gets the values and the form's button, and keeps the form open by returning false.
export function ask({ title, text, fields, verb, submit, onEdit, isWide }) {
  const error = html("p", { class: "error", role: "alert" });
  const confirm = html("button", { class: "primary" }, verb);
  const cancel = html("button", { type: "button", onclick: () => dialog.close() }, "Close");
  const buttons = html("div", { class: "controls" }, cancel, confirm);
  const form = html("form", {}, html("h2", {}, title), text && html("p", {}, text), fields, error, buttons);
  form.addEventListener("input", ({ target }) => onEdit?.(target.name, confirm));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    // To disable the button would take the focus from it.
    if (confirm.ariaDisabled) return;
    [confirm.ariaDisabled, error.textContent] = [true, ""];
    try {
      if ((await submit(Object.fromEntries(new FormData(form)), confirm)) !== false) dialog.close("done");
    } catch (fault) {
      error.textContent = fault instanceof Refusal ? fault.message : SILENCE;
    }
    confirm.ariaDisabled = null;
  });
  const { dialog, closed } = openDialog(title, form, isWide);
  return closed;
}

export const field = (label, attributes) => html("label", {}, label, html("input", attributes));

export const commentField = (label) =>
  field(label ?? "Comment (optional)", {
    name: "comment",
    maxlength: 500,
    required: Boolean(label),
    autocomplete: "off",
  });

export const logIn = () =>
  ask({
    title: "Log in",
    text: "Every action is recorded under your name.",
    fields: [
      field("Operator", {
        name: "operator",
        required: true,
        autocomplete: "username",
        autocapitalize: "none",
      }),
      field("Password", {
        name: "password",
        type: "password",
        required: true,
        autocomplete: "current-password",
      }),
    ],
    verb: "Log in",
    submit: ({ operator, password }) => session.begin(operator, password),
  });

// As `ask`, for what only an operator may do.
export async function act(form) {
  if (!session.operator && !(await logIn())) return false;
  if (session.isViewer) {
    const text = `${session.operator} is a viewer, and can only read. Log out to act as an operator.`;
    await ask({ title: form.title, text, verb: "Log out", submit: () => session.end() });
    return false;
  }
  const submit = async (...given) => {
    if (!session.operator && !(await logIn())) throw new Refusal(401, "this needs a login");
    return form.submit(...given);
  };
  return ask({ ...form, submit });
}
