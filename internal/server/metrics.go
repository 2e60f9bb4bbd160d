package server

import (
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mcue/mcue/internal/sip/sipflow"
)

type metrics struct {
	registry                      *prometheus.Registry
	connections, clients          prometheus.Gauge
	requests, deliveries, limited *prometheus.CounterVec
	partners                      *prometheus.GaugeVec
	storeFailing                  atomic.Bool
}

func newMetrics() *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	gauge := func(name, help string) prometheus.Gauge {
		return promauto.With(registry).NewGauge(prometheus.GaugeOpts{Name: "mcue_server_" + name, Help: help})
	}
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return promauto.With(registry).NewCounterVec(prometheus.CounterOpts{Name: "mcue_server_" + name, Help: help}, labels)
	}
	return &metrics{
		registry:    registry,
		connections: gauge("connections", "Open connections and known UDP peers."),
		clients:     gauge("clients", "Clients that are logged on and reachable."),
		requests:    counter("requests_total", "SIP requests answered.", "method", "status"),
		deliveries:  counter("deliveries_total", "Requests to clients that have ended.", "result"),
		partners:    promauto.With(registry).NewGaugeVec(prometheus.GaugeOpts{Name: "mcue_server_partner_up", Help: "Whether the link to a partner system works."}, []string{"system"}),
		limited:     counter("limited_total", "Refusals because of a limit.", "limit"),
	}
}

// countRequest keeps a stranger from making labels without end.
func (m *metrics) countRequest(method sipflow.Method, status int) {
	if !slices.Contains([]sipflow.Method{sipflow.Register, sipflow.Publish, sipflow.Subscribe, sipflow.Message, sipflow.Options}, method) {
		method = "other"
	}
	m.requests.WithLabelValues(string(method), strconv.Itoa(status)).Inc()
}

// setStoreHealthy reports whether that is news.
func (m *metrics) setStoreHealthy(healthy bool) bool { return m.storeFailing.Swap(!healthy) == healthy }

func (s *server) metricsHandler() http.Handler {
	promauto.With(s.metrics.registry).NewGaugeFunc(prometheus.GaugeOpts{Name: "mcue_server_open_alerts", Help: "Alerts that are not cancelled."}, func() float64 {
		var open atomic.Int64
		s.ask(func() { open.Store(int64(s.system.OpenAlerts())) })
		return float64(open.Load())
	})
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(s.metrics.registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if !s.ask(func() {}) || s.metrics.storeFailing.Load() {
			http.Error(w, "the store cannot be written, or the server is stopping", http.StatusServiceUnavailable)
			return
		}
		_, _ = w.Write([]byte("ok\n"))
	})
	return mux
}
