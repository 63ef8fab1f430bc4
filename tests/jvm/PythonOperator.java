package segstream.tests;

import java.util.concurrent.Callable;

/** The private fields that lead to PyFlink's runner and its handler, which need a live worker. */
public class PythonOperator {

    private final Runner runner = new Runner();
    private Runner pythonFunctionRunner = runner;

    public PythonOperator(boolean failing) {
        runner.failing = failing;
    }

    public Object request() throws Exception {
        return runner.stateRequestHandler.call();
    }

    public int closings() {
        return runner.closings;
    }

    public boolean hasRunner() {
        return pythonFunctionRunner != null;
    }

    static class Runner implements AutoCloseable {
        private Callable stateRequestHandler = java.util.concurrent.Executors.callable(new Thread(), "served");
        boolean failing;
        int closings;

        public void close() {
            closings++;
            if (failing) {
                throw new IllegalStateException("Reference count must not be negative.");
            }
        }
    }
}
