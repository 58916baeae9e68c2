// Prints the members that ldes-client finds at a URL, as JSON: each name with its triples in N-Triples terms.
import { replicateLDES } from "ldes-client";

const spell = (term) =>
  term.termType === "NamedNode"
    ? `<${term.value}>`
    : term.termType === "BlankNode"
      ? `_:${term.value.replace(/\W/g, "_")}`
      : JSON.stringify(term.value) + (term.language ? `@${term.language}` : `^^<${term.datatype.value}>`);

const members = [];
for await (const { id, quads } of replicateLDES({ url: process.argv[2], polling: false }).stream())
  members.push([spell(id), quads.map((quad) => [quad.subject, quad.predicate, quad.object].map(spell))]);
process.stdout.write(JSON.stringify(members), () => process.exit(0));
