// Queries to start from. The first brings its own data, so it runs as it is.

const PREFIX = "PREFIX : <http://example.org/>\n\n";
const turtle = (name, triples) => ({ name, content: `@prefix : <http://example.org/> .\n${triples}\n` });

export const EXAMPLES = [
  {
    title: "Two files",
    id: "payroll",
    query: `${PREFIX}SELECT ?team (SUM(?salary) AS ?total) WHERE {
  ?person :team ?team ; :salary ?salary
}
GROUP BY ?team
ORDER BY DESC(?total)
`,
    options: {
      provenance: true,
      data: [
        turtle("teams.ttl", ":ada :team :engines . :charles :team :engines . :grace :team :compilers ."),
        turtle("salaries.ttl", ":ada :salary 5200 . :charles :salary 4800 . :grace :salary 6100 ."),
      ],
    },
  },
  {
    title: "One endpoint",
    id: "classes",
    query: `# Give the endpoint below.
SELECT ?class (COUNT(*) AS ?instances) WHERE {
  ?thing a ?class
}
GROUP BY ?class
ORDER BY DESC(?instances)
`,
    options: { every: "30s" },
  },
  {
    title: "A federation",
    id: "prices",
    query: `${PREFIX}# Put your own endpoints in place of these two.
SELECT ?company ?name ?price WHERE {
  SERVICE <http://companies.example/sparql> { ?company :name ?name }
  SERVICE <http://market.example/sparql> { ?company :price ?price }
}
`,
    options: { provenance: true },
  },
  {
    title: "A window",
    id: "temperatures",
    query: `${PREFIX}# Send events to the stream with \`sparqlwatch publish\`.
SELECT ?sensor (AVG(?celsius) AS ?mean)
FROM NAMED WINDOW :recent ON :readings [RANGE PT1M STEP PT10S]
WHERE {
  WINDOW :recent { ?reading :by ?sensor ; :celsius ?celsius }
}
GROUP BY ?sensor
`,
    options: {},
  },
  {
    title: "A subscription",
    id: "overheating",
    query: `${PREFIX}# With no window, each event is matched by itself.
SELECT ?sensor ?celsius
FROM STREAM :readings
WHERE {
  ?reading :by ?sensor ; :celsius ?celsius
  FILTER(?celsius > 40)
}
`,
    options: {},
  },
];
