import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.FutureTask;
import java.util.zip.CRC32;
import java.util.zip.DataFormatException;
import java.util.zip.Deflater;
import java.util.zip.Inflater;

/** Short-lived threads use malloc through direct buffers and zlib, while the JVM also collects. */
public class Churn {
    static long roundTrips(int seed) throws DataFormatException {
        Random random = new Random(seed);
        List<ByteBuffer> kept = new ArrayList<>();
        for (int n = 0; n < 40; n++) {
            byte[] text = random.ints(2000, 0, 50).boxed().toList().toString().getBytes();
            ByteBuffer packed = ByteBuffer.allocateDirect(text.length);
            Deflater deflater = new Deflater();
            deflater.setInput(text);
            deflater.finish();
            deflater.deflate(packed);
            deflater.end();
            kept.add(packed.flip());
        }
        CRC32 checksum = new CRC32();
        for (ByteBuffer packed : kept) {
            ByteBuffer text = ByteBuffer.allocateDirect(16384);
            Inflater inflater = new Inflater(); // left for the JVM's cleaner to free
            inflater.setInput(packed);
            inflater.inflate(text);
            checksum.update(text.flip());
        }
        return checksum.getValue();
    }

    public static void main(String[] arguments) throws Exception {
        for (int round = 0; round < 10; round++) {
            List<FutureTask<Long>> tasks = new ArrayList<>();
            for (int n = 0; n < 4; n++) {
                int seed = 4 * round + n;
                tasks.add(new FutureTask<>(() -> roundTrips(seed)));
                new Thread(tasks.get(n)).start();
            }
            System.gc();
            for (FutureTask<Long> task : tasks)
                System.out.println(task.get());
        }
    }
}
