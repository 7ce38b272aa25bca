"""Cluster support requests by topic, and leave the off-topic ones at -1."""

from sklearn.feature_extraction.text import TfidfVectorizer

from skrobust import SphericalKMeans

texts = [
    "I forgot my password and cannot log in",
    "How do I reset the password of my account?",
    "My account is locked after a wrong password",
    "The link to reset my password has expired",
    "I cannot log in to my account",
    "Where is my parcel? The delivery is late",
    "The tracking number of my parcel does not work",
    "Can I change the delivery address of my parcel?",
    "Tracking shows no delivery date",
    "The courier took my parcel to another address",
    "My card was charged twice for one invoice",
    "Please refund the payment to my card",
    "The invoice shows a payment that I never made",
    "I was charged after cancelling, and want a refund",
    "My card payment was declined",
    "Do penguins have knees?",
    "A very happy birthday to the whole team",
]

vectorizer = TfidfVectorizer(stop_words="english")
X = vectorizer.fit_transform(texts)  # sentence embeddings would serve as well
model = SphericalKMeans(3, n_outliers=2, random_state=0).fit(X)

for label, center in enumerate(model.cluster_centers_):
    print(f"Topic {label}:", *vectorizer.get_feature_names_out()[center.argsort()[:-4:-1]])
print("Off topic:", [text for text, label in zip(texts, model.labels_, strict=True) if label < 0])
print(f"No other topics and outliers can save more than {model.optimality_gap_:.1%} of the cost.")

new_labels = model.predict(vectorizer.transform(["Is my parcel late?", "Will it rain today?"]))
print("New requests:", new_labels)
