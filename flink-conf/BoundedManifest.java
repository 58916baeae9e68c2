import java.util.Collection;
import org.apache.flink.state.rocksdb.RocksDBOptionsFactory;
import org.rocksdb.ColumnFamilyOptions;
import org.rocksdb.DBOptions;

/**
 * RocksDB appends to its MANIFEST at every flush and starts a new one at a gigabyte, and Flink copies the whole file
 * into each snapshot. Flink has no option for that size. jobs/rocksdb.py compiles this with Janino, which knows no
 * generics.
 */
public class BoundedManifest implements RocksDBOptionsFactory {
    private static final long MANIFEST_BYTES = 8 * 1024;

    public DBOptions createDBOptions(DBOptions options, Collection toClose) {
        return options.setMaxManifestFileSize(MANIFEST_BYTES);
    }

    public ColumnFamilyOptions createColumnOptions(ColumnFamilyOptions options, Collection toClose) {
        return options;
    }
}
