package segstream.tests;

import java.util.concurrent.Callable;

/** The private fields that lead to PyFlink's handler of state requests, which needs a live worker. */
public class PythonOperator {

    private final Runner pythonFunctionRunner = new Runner();

    public Object request() throws Exception {
        return pythonFunctionRunner.stateRequestHandler.call();
    }

    static class Runner {
        private Callable stateRequestHandler = java.util.concurrent.Executors.callable(new Thread(), "served");
    }
}
