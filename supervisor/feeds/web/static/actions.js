// What an operator can do. Each action is a small form, and asks for a login first if need be.

import { Refusal, post, session } from "./api.js";
import { duration, fixed, html, placeOf } from "./dom.js";

const SHELF_MINUTES = [15, 60, 240, 480, 1440, 10080];

// Resolves to whether the form went through. A refusal is shown in the form, which keeps what was typed.
function ask({ title, text, fields, verb, submit }) {
  const error = html("p", { class: "error", role: "alert" });
  const confirm = html("button", { class: "primary" }, verb);
  const cancel = html("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const buttons = html("div", { class: "controls" }, cancel, confirm);
  const form = html("form", {}, html("h2", {}, title), text && html("p", {}, text), fields, error, buttons);
  const dialog = html("dialog", { "aria-label": title }, form);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      await submit(Object.fromEntries(new FormData(form)));
      dialog.close("done");
    } catch (fault) {
      const silence = "The daemon did not answer. Look in the journal to see whether this took effect.";
      error.textContent = fault instanceof Refusal ? fault.message : silence;
    }
    confirm.disabled = false;
  });
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    }),
  );
}

const field = (label, attributes) => html("label", {}, label, html("input", attributes));

const comment = (required) =>
  field(required ? "Reason" : "Comment (optional)", {
    name: "comment",
    maxlength: 500,
    required,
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

async function act(path, form, body = () => ({})) {
  if (!session.operator && !(await logIn())) return;
  if (session.isViewer) {
    const text = `${session.operator} is a viewer, and can only read. Log out to act as an operator.`;
    return ask({ title: form.title, text, verb: "Log out", submit: () => session.end() });
  }
  const submit = async (values) => {
    if (!session.operator && !(await logIn())) throw new Refusal(401, "this needs a login");
    await post(path, { comment: values.comment, ...body(values) });
  };
  await ask({ ...form, submit });
}

function onAlarm(alarm, verb, text, fields, body) {
  const title = `${verb}: ${alarm.title} ${placeOf(alarm)}`;
  return act(`/api/alarms/${alarm.id}/${verb.toLowerCase()}`, { title, text, fields, verb }, body);
}

export const acknowledge = (alarm) => onAlarm(alarm, "Acknowledge", alarm.message, [comment(false)]);

export const unshelve = (alarm) => onAlarm(alarm, "Unshelve", alarm.message, [comment(false)]);

export function shelve(alarm, site) {
  const longest = 60 * site.max_shelve_hours;
  const choices = [...SHELF_MINUTES.filter((minutes) => minutes < longest), longest];
  const options = choices.map((value) =>
    html("option", { value, selected: value === 60 }, duration(60 * value)),
  );
  const fields = [comment(true), html("label", {}, "For", html("select", { name: "minutes" }, options))];
  const text = "It stays on the list but calls nobody, even if it clears and comes back.";
  return onAlarm(alarm, "Shelve", text, fields, ({ minutes }) => ({ minutes: Number(minutes) }));
}

export function giveOrder({ order, name, title, text, value, min, max, unit }) {
  const range = [min != null && `from ${fixed(min)}`, max != null && `up to ${fixed(max)}`]
    .filter(Boolean)
    .join(" ");
  const label = `New value${range && `, ${range}`}${unit}`;
  const input = field(label, { name: "value", type: "number", step: "any", required: true, value, min, max });
  const form = { title, text, fields: [input, comment(false)], verb: "Apply" };
  return act("/api/orders", form, (values) => ({ order, name, value_m: Number(values.value) }));
}

export const withdrawOrder = ({ order, name }, title) =>
  act("/api/orders", { title: `${title}: ${name}`, fields: [comment(false)], verb: "Apply" }, () => ({
    order,
    name,
    value_m: null,
  }));

export function returnToService(gate) {
  const text =
    "It goes back to automatic, and is moved up and down from the next sample, even if it is ordered shut. " +
    "If it follows, its alarm clears. Make sure that nobody is working on it.";
  const form = { title: `Return to service: ${gate}`, text, fields: [comment(false)], verb: "Test it" };
  return act("/api/return-to-service", form, () => ({ gate }));
}

export function setProbing(paused) {
  const text = paused && "Without the probe, an attack on a gate at steady flow may go unseen.";
  const [title, verb] = paused ? ["Pause probing", "Pause"] : ["Resume probing", "Resume"];
  return act("/api/probing", { title, text, fields: [comment(false)], verb }, () => ({ paused }));
}
