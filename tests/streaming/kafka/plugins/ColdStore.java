import java.io.*;
import java.nio.file.*;
import java.util.*;
import java.util.concurrent.*;
import org.apache.kafka.server.log.remote.storage.*;

/** Remote storage in memory. A segment is slow to read until it has been read, and again when the file `chill` changes. */
public class ColdStore implements RemoteStorageManager {
    private static final long COLD_MS = 250;
    private final Map<Object, byte[]> kept = new ConcurrentHashMap<>();
    private final Map<Object, Long> warmAt = new ConcurrentHashMap<>();

    public Optional<RemoteLogSegmentMetadata.CustomMetadata> copyLogSegmentData(
            RemoteLogSegmentMetadata segment, LogSegmentData data) throws RemoteStorageException {
        Object id = segment.remoteLogSegmentId();
        byte[] epochs = new byte[data.leaderEpochIndex().remaining()];
        data.leaderEpochIndex().duplicate().get(epochs);
        kept.put(List.of(id, IndexType.LEADER_EPOCH), epochs);
        keep(id, data.logSegment());
        keep(List.of(id, IndexType.OFFSET), data.offsetIndex());
        keep(List.of(id, IndexType.TIMESTAMP), data.timeIndex());
        if (data.transactionIndex().isPresent()) keep(List.of(id, IndexType.TRANSACTION), data.transactionIndex().get());
        return Optional.empty();
    }

    private void keep(Object key, Path file) throws RemoteStorageException {
        try {
            kept.put(key, Files.readAllBytes(file));
        } catch (IOException error) {
            throw new RemoteStorageException(error);
        }
    }

    /** If the file `fail` exists, the read deletes it and fails. */
    public InputStream fetchLogSegment(RemoteLogSegmentMetadata segment, int start) throws RemoteStorageException {
        if (new File("fail").delete()) throw new RemoteStorageException("The store is down");
        Object id = segment.remoteLogSegmentId();
        long now = System.currentTimeMillis();
        long warm = warmAt.computeIfAbsent(List.of(id, new File("chill").lastModified()), key -> now + COLD_MS);
        try {
            Thread.sleep(Math.max(0, warm - now));
        } catch (InterruptedException error) {
            throw new RemoteStorageException(error);
        }
        return new ByteArrayInputStream(kept.get(id), start, kept.get(id).length - start);
    }

    public InputStream fetchLogSegment(RemoteLogSegmentMetadata segment, int start, int end) throws RemoteStorageException {
        return fetchLogSegment(segment, start);
    }

    public InputStream fetchIndex(RemoteLogSegmentMetadata segment, IndexType type) throws RemoteStorageException {
        byte[] index = kept.get(List.of(segment.remoteLogSegmentId(), type));
        if (index == null) throw new RemoteResourceNotFoundException("There is no such index");
        return new ByteArrayInputStream(index);
    }

    public void deleteLogSegmentData(RemoteLogSegmentMetadata segment) {}

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
