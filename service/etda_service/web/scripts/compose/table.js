// How a table is read, in a draft and in a request alike: its rows, unit, ground and places.

import { element } from "../dom.js";
import { uploadedTables } from "./uploads.js";

const UNITS = ["m", "cm", "mm", "ft", "in"];

const pairs = (names) => [...new Set(names)].filter(Boolean).map((name) => [name, name]);

/** `base` is the path of the options. */
export function tableFields(form, base, table) {
  const path = (...steps) => [...base, ...steps];
  const others = uploadedTables().filter(({ name }) => name !== table.name);
  return form.part((part) => {
    const menu = (label, field, blank, options, { value = form.get(path(field)), as = (chosen) => chosen } = {}) => {
      const choose = (chosen) => {
        form.set(path(field), chosen ? as(chosen) : undefined);
        part.rebuild(path(field));
      };
      return form.choice(label, path(field), [["", blank], ...options], { value: value ?? "", choose });
    };
    const { where = {}, locations, ground, unit, degrees } = form.get(base) ?? {};
    const places = others.find(({ name }) => name === locations?.file);
    const [column] = Object.keys(where);
    const cells = (header) => table.choices[header] ?? [];
    const rows = menu("Keep rows by", "where", "All rows", pairs([column, ...Object.keys(table.choices)]), {
      value: column,
      as: (header) => ({ [header]: cells(header)[0] }),
    });
    const cell = column && form.choice("With the value", path("where", column), pairs([String(where[column]), ...cells(column)].sort()), { value: String(where[column]) });
    const isInline = Array.isArray(locations) || (locations && !places);
    const listing = others.length ? pairs(others.map(({ name }) => name)) : [["", "For another, drop it here"]];
    return [
      element(
        "div.fields",
        {},
        !isInline && menu("Places", "locations", "In this table", listing, { value: locations?.file, as: (file) => ({ file }) }),
        menu("Ground, for depths", "ground", "Detect", pairs([ground, ...table.keys, ...(places?.keys ?? [])])),
        menu("Unit", "unit", "The table's", pairs([...UNITS, unit])),
        menu("x and y are", "degrees", "Detect", [["false", "Lengths"], ["true", "Degrees"]], { value: degrees?.toString(), as: JSON.parse }),
        (column || Object.keys(table.choices).length > 0) && rows,
        cell,
      ),
    ];
  });
}
