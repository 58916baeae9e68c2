import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.time.Instant;
import java.util.*;
import java.util.stream.Collectors;
import org.apache.jena.graph.*;
import org.apache.jena.query.*;
import org.apache.jena.riot.*;
import org.apache.jena.riot.out.NodeFmtLib;
import org.apache.jena.riot.system.StreamRDFBase;
import org.apache.jena.sparql.core.Quad;
import org.apache.jena.sparql.exec.QueryExec;

/**
 * Keeps a window in a Jena graph, runs the query with ARQ at each slide, as C-SPARQL does, and diffs.
 *
 * <p>Arguments: an N-Quads file in which each event follows its time, the query, and the range and the step in
 * milliseconds. Prints the seconds taken, the variables, and each change as window end, count and terms.
 */
public class Arq extends StreamRDFBase {
    record Event(long time, List<Triple> triples) {}

    record Change(long end, int count, List<Node> row) {}

    static final class WarmedUp extends RuntimeException {}

    static final long WARM_UP_NANOS = 2_000_000_000L;

    final Graph graph = GraphMemFactory.createDefaultGraphSameTerm();
    final Deque<Event> window = new ArrayDeque<>();
    final List<Change> changes = new ArrayList<>();
    final long began = System.nanoTime();
    final Query query;
    final long range, step, limit;
    Map<List<Node>, Integer> old = Map.of();
    long end = Long.MIN_VALUE;

    Arq(String[] arguments, long limit) {
        this.query = QueryFactory.create(arguments[1]);
        this.range = Long.parseLong(arguments[2]);
        this.step = Long.parseLong(arguments[3]);
        this.limit = limit;
    }

    @Override
    public void quad(Quad quad) {
        if (!quad.isDefaultGraph()) {
            Triple triple = quad.asTriple();
            window.getLast().triples.add(triple);
            graph.add(triple);
            return;
        }
        if (System.nanoTime() - began > limit) throw new WarmedUp();
        long time = Instant.parse(quad.getObject().getLiteralLexicalForm()).toEpochMilli();
        if (end == Long.MIN_VALUE) end = time - time % step + step;
        for (; end <= time; end += step) slide();
        window.add(new Event(time, new ArrayList<>()));
    }

    void slide() {
        while (!window.isEmpty() && window.getFirst().time < end - range) {
            window.removeFirst().triples.forEach(graph::delete);
        }
        Map<List<Node>, Integer> rows = new HashMap<>();
        try (QueryExec execution = QueryExec.graph(graph).query(query).build()) {
            execution.select().forEachRemaining(binding ->
                rows.merge(query.getProjectVars().stream().map(binding::get).toList(), 1, Integer::sum));
        }
        rows.forEach((row, count) -> {
            int change = count - old.getOrDefault(row, 0);
            if (change != 0) changes.add(new Change(end, change, row));
        });
        old.forEach((row, count) -> {
            if (!rows.containsKey(row)) changes.add(new Change(end, -count, row));
        });
        old = rows;
    }

    Arq replay(String path) {
        RDFParser.source(path).lang(Lang.NQUADS).checking(false).parse(this);
        slide();
        return this;
    }

    public static void main(String[] arguments) {
        org.apache.jena.sys.JenaSystem.init();
        try {
            new Arq(arguments, WARM_UP_NANOS).replay(arguments[0]);
        } catch (WarmedUp expected) {
            // The first pass is only for the JIT compiler.
        }
        Arq run = new Arq(arguments, Long.MAX_VALUE).replay(arguments[0]);
        PrintStream out = new PrintStream(System.out, false, StandardCharsets.UTF_8);
        out.println((System.nanoTime() - run.began) / 1e9);
        out.println(run.query.getProjectVars().stream().map(Object::toString).collect(Collectors.joining("\t")));
        for (Change change : run.changes) {
            String terms = change.row.stream()
                .map(node -> node == null ? "" : NodeFmtLib.strNT(node))
                .collect(Collectors.joining("\t"));
            out.println(change.end + "\t" + change.count + "\t" + terms);
        }
        out.flush();
    }
}
