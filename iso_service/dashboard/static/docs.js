// Start Swagger UI on this ISO's own description.

// Its default validator is a service on the internet.
window.SwaggerUIBundle({ url: "openapi.json", dom_id: "#docs", deepLinking: true, validatorUrl: null });
